"""Which of the effects that all rows share matter, and how much."""

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear

from . import trend
from .bends import Bend, bends


@remembered
def judged_terms(posterior: Posterior) -> pd.DataFrame:
    """Every feature's line, in order, and then the curves and interactions, the largest first.

    `clear` is by the rule of the summary and the report.
    A line is the clusters' mean slope. The data cannot tell a common slope from equal deviations of
    the clusters, but they know the sum.
    """
    schema = posterior.schema
    common = lines(posterior, trend.mean_line(posterior) + trend.within_terms(posterior))
    entries = [(name, "linear", *common[j][1:]) for j, name in enumerate(schema.regressors)]
    names = {v.columns[0] + 1: v.name for v in schema.variables if v.columns}
    for (column,), size, selected, clear in absences(posterior):
        entries.append((f"{names[column]} (missing)", "linear", size, selected, clear))
    for columns, size, selected, clear in bends(posterior):
        if len(columns) <= 2 or selected:  # the larger sets are too many to list
            kind = {1: "smooth", 2: "pair"}.get(len(columns), "interaction")
            name = ":".join(schema.features[j - 1] for j in columns)
            entries.append((name, kind, size, selected, clear))
    table = pd.DataFrame(entries, columns=["term", "kind", "size", "selected", "clear"])
    return table.assign(size=table["size"] * posterior.problem.scaling.y_scale)


def lines(posterior: Posterior, coef: np.ndarray) -> list[Bend]:
    """Each feature's line over its observed cells, from (chain, draw, 1 + p) in working units."""
    seen = np.ma.masked_where(np.isnan(posterior.table.X), posterior.problem.design[:, 1:])
    return _judged(np.arange(1, coef.shape[-1]), coef[..., 1:], seen)


def absences(posterior: Posterior) -> list[Bend]:
    """The effect of each covariate's being missing, if the model has such effects."""
    if not posterior.holds("absent_coef"):
        return []
    absent: np.ma.MaskedArray = np.ma.asarray(posterior.problem.absent(posterior.table.X))
    return _judged(posterior.problem.layout.gaps, posterior.per_draw("absent_coef"), absent)


def _judged(columns: np.ndarray, coef: np.ndarray, values: np.ma.MaskedArray) -> list[Bend]:
    """From (chain, draw, column) slopes on (row, column) values."""
    slopes = np.sort(np.concatenate(coef).T)
    spreads = (values.std(axis=0) * (values.min(axis=0) < values.max(axis=0))).filled(0.0)
    sizes, clear = abs(np.median(slopes, axis=1)) * spreads, is_clear(slopes) & (spreads > 0)
    return [Bend((j,), sizes[k], clear[k], clear[k]) for k, j in enumerate(columns.tolist())]
