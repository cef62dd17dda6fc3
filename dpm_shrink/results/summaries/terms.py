"""Which of the effects that all rows share matter, and how much."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.models.terms.basis import bases_at
from dpm_shrink.models.terms.curves import distinct
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered

from .selection import withheld

MOST_DRAWS, MOST_ROWS = 2000, 1000
PROB = 0.95  # of the interval that leaves out 0 if a line is selected

Entry = tuple[str, str, float, bool]


@remembered
def terms(posterior: Posterior) -> pd.DataFrame:
    """Every feature's line, in order, and then the curves and pairs, the largest first."""
    draws = posterior.pooled(MOST_DRAWS)
    bent = sorted(_curves_and_pairs(posterior, draws), key=lambda entry: -entry[2])
    entries = [*_lines(posterior, draws), *_absences(posterior, draws), *bent]
    table = pd.DataFrame(entries, columns=["term", "kind", "size", "selected"])
    return table.assign(size=table["size"] * posterior.problem.scaling.y_scale)


def _lines(posterior: Posterior, draws: Ragged) -> Iterator[Entry]:
    """The data cannot tell a common slope from equal deviations, but they know the rows' mean."""
    own, X = draws.per_cluster, posterior.table.X
    shares = own["size"] / np.add.reduceat(1.0 * own["size"], draws.first)[draws.draw_of]
    slopes = np.add.reduceat(own["coef"] * shares[:, None], draws.first)
    scaling, unstated = posterior.problem.scaling, withheld(posterior)
    for j, name in enumerate(posterior.schema.features):
        seen = (X[~np.isnan(X[:, j]), j] - scaling.x_centre[j]) / scaling.x_scale[j]
        if unstated[:, j].any():
            yield name, "linear", np.nan, False
        else:
            yield _line(name, slopes[:, 1 + j], seen)


def _absences(posterior: Posterior, draws: Ragged) -> Iterator[Entry]:
    problem = posterior.problem
    if "absent_coef" in draws.per_draw:
        names = {v.columns[0] + 1: v.name for v in posterior.schema.variables if v.columns}
        for column, coef in zip(problem.layout.gaps, draws.per_draw["absent_coef"].T, strict=True):
            yield _line(
                f"{names[column]} (missing)", coef, np.isnan(problem.table.X[:, column - 1])
            )


def _line(name: str, slope: np.ndarray, values: np.ndarray) -> Entry:
    median, low, high = np.quantile(slope, [0.5, (1 - PROB) / 2, (1 + PROB) / 2])
    spread = values.std() if len(values) and values.min() < values.max() else 0.0
    return name, "linear", abs(median) * spread, bool(spread > 0 and (low > 0 or high < 0))


def _curves_and_pairs(posterior: Posterior, draws: Ragged) -> Iterator[Entry]:
    """A term is 0 in the draws that lack it. Its mean over the rows belongs to the intercepts."""
    problem, names = posterior.problem, ("", *posterior.schema.features)
    X = problem.table.X[evenly(posterior.rows, MOST_ROWS)]
    known = np.pad(~np.isnan(X), ((0, 0), (1, 0)), constant_values=True)
    found = distinct(draws.per_draw) if "term_coef" in draws.per_draw else []
    bases = bases_at(problem.layout, [term.columns for term in found], problem.scaling.design(X))
    for ((first, second), _, coef), basis in zip(found, bases, strict=True):
        seen = known[:, first] & known[:, second]
        gram = np.cov(basis[:, seen] if seen.any() else basis, bias=True)
        mean = coef.sum(axis=0) / len(draws)
        signal = max(mean @ gram @ mean, 0.0)
        doubt = np.sum(coef @ gram * coef) / len(draws) - signal
        name = f"{names[first]}:{names[second]}" if first else names[second]
        yield name, "pair" if first else "smooth", signal**0.5, bool(signal > max(doubt, 0))
