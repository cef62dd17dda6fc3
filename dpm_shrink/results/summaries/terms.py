"""Which of the effects that all rows share matter, and how much."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear

from . import trend
from .bends import bends
from .selection import withheld

Entry = tuple[str, str, float, bool, bool]


def terms(posterior: Posterior) -> pd.DataFrame:
    """Every feature's line, in order, and then the curves and pairs, the largest first."""
    return judged_terms(posterior).drop(columns="clear")


@remembered
def judged_terms(posterior: Posterior) -> pd.DataFrame:
    """With `clear`, by the rule of the summary and the report."""
    entries = [*_lines(posterior), *_absences(posterior), *_bent(posterior)]
    table = pd.DataFrame(entries, columns=["term", "kind", "size", "selected", "clear"])
    return table.assign(size=table["size"] * posterior.problem.scaling.y_scale)


def _lines(posterior: Posterior) -> Iterator[Entry]:
    """The data cannot tell a common slope from equal deviations, but they know the rows' mean."""
    X = posterior.table.X
    slopes = np.concatenate(trend.mean_line(posterior) + trend.within_terms(posterior))
    design, unstated = posterior.problem.scaling.design(X), withheld(posterior)
    for j, name in enumerate(posterior.schema.regressors):
        seen = design[~np.isnan(X[:, j]), 1 + j]
        if unstated[:, j].any():
            yield name, "linear", np.nan, False, False
        else:
            yield _line(name, slopes[:, 1 + j], seen)


def _absences(posterior: Posterior) -> Iterator[Entry]:
    problem = posterior.problem
    if posterior.holds("absent_coef"):
        draws = np.concatenate(posterior.per_draw("absent_coef"))
        names = {v.columns[0] + 1: v.name for v in posterior.schema.variables if v.columns}
        for column, coef in zip(problem.layout.gaps, draws.T, strict=True):
            yield _line(
                f"{names[column]} (missing)", coef, np.isnan(problem.table.X[:, column - 1])
            )


def _line(name: str, slope: np.ndarray, values: np.ndarray) -> Entry:
    spread = values.std() if len(values) and values.min() < values.max() else 0.0
    clear = bool(spread > 0 and is_clear(slope))
    return name, "linear", abs(np.median(slope)) * spread, clear, clear


def _bent(posterior: Posterior) -> Iterator[Entry]:
    """Of a surface's many sets of three columns or four, only the selected are listed."""
    for columns, size, selected, clear in bends(posterior):
        name = ":".join(posterior.schema.features[j - 1] for j in columns)
        if len(columns) <= 2 or selected:
            kind = {1: "smooth", 2: "pair"}.get(len(columns), "interaction")
            yield name, kind, size, selected, clear
