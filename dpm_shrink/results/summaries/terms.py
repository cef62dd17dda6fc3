"""Which of the effects that all rows share matter, and how much."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.results.posterior import Posterior, remembered

from . import trend
from .bends import MOST_DRAWS, bends
from .selection import withheld

PROB = 0.95  # of the interval that leaves out 0 if a line is selected

Entry = tuple[str, str, float, bool]


@remembered
def terms(posterior: Posterior) -> pd.DataFrame:
    """Every feature's line, in order, and then the curves and pairs, the largest first."""
    draws = posterior.pooled(MOST_DRAWS)
    entries = [*_lines(posterior, draws), *_absences(posterior, draws), *_bent(posterior)]
    table = pd.DataFrame(entries, columns=["term", "kind", "size", "selected"])
    return table.assign(size=table["size"] * posterior.problem.scaling.y_scale)


def _lines(posterior: Posterior, draws: Ragged) -> Iterator[Entry]:
    """The data cannot tell a common slope from equal deviations, but they know the rows' mean."""
    own, X = draws.per_cluster, posterior.table.X
    shares = own["size"] / np.add.reduceat(1.0 * own["size"], draws.first)[draws.draw_of]
    slopes = np.add.reduceat(own["coef"] * shares[:, None], draws.first)
    if posterior.holds("tree_columns"):
        slopes = np.concatenate(trend.mean_line(posterior) + trend.within_terms(posterior))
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


def _bent(posterior: Posterior) -> Iterator[Entry]:
    """Trees touch on many sets of three columns or four, of which only the selected are listed."""
    for columns, size, selected in bends(posterior):
        name = ":".join(posterior.schema.features[j - 1] for j in columns)
        if len(columns) <= 2 or selected:
            yield name, {1: "smooth", 2: "pair"}.get(len(columns), "interaction"), size, selected
