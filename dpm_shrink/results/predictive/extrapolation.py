"""Where new rows, or their intervals, go beyond what the training rows show."""

import numpy as np

from dpm_shrink.files.source import call
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.messages import count, listing, quote

MARGIN = 0.2  # of a column's range. New rows that are like the old ones overstep it by less
REACH = 3  # ranges of the response, beyond which an expected value is unlike any seen
_NAMED = 3  # columns whose values a warning gives


def beyond_range(posterior: Posterior, X: np.ndarray) -> str | None:
    """One warning for all the numeric columns in which new rows leave the training range."""
    variables = posterior.schema.distinct_variables
    numeric = {v.columns[0]: v.name for v in variables if v.levels is None}
    low, high = _ranges(posterior)
    excess = np.fmax(low - X, X - high)
    outside = (excess > MARGIN * (high - low)) & np.isin(np.arange(len(low)), list(numeric))
    if not len(columns := np.flatnonzero(outside.any(axis=0))):
        return None
    cases = [
        f"{quote(numeric[j])} reaches {X[np.nanargmax(excess[:, j]), j]:.4g} (in training "
        f"{low[j]:.4g} to {high[j]:.4g})"
        for j in columns[:_NAMED]
    ]
    if len(columns) > _NAMED:
        cases.append(f"likewise {listing(numeric[j] for j in columns[_NAMED:])}")
    rows = count(int(outside.any(axis=1).sum()), "new row")
    return (
        f"Beyond the training range, in {rows}: {'; '.join(cases)}. There the fit extrapolates "
        "along straight lines, and its intervals do not allow for that being wrong."
    )


def negative_times(posterior: Posterior, bounds: np.ndarray) -> str | None:
    """Advice, if (rows, 2) intervals begin below 0 for a right-censored, positive response."""
    table, target, below = posterior.table, posterior.schema.target, bounds[:, 0] < 0
    computed, sides = posterior.schema.response.computed, table.row_data.censored
    is_time = sides is not None and sides.min() >= 0 and table.y.min() >= 0
    if not (is_time and below.any()) or (computed and "log" in target):
        return None
    term = f"log({target})" if computed else call("log", target)
    return (
        f"{quote(target)} is never negative, yet {below.mean():.0%} of the intervals begin below "
        f'0. If it is a time, fit {term} in a formula, or pass family="gamma".'
    )


def response_range(posterior: Posterior) -> tuple[float, float]:
    """The least and the greatest training response, stray rows aside."""
    seen = posterior.table.outcome[posterior.labels < max(posterior.groups, 1)]
    return float(seen.min()), float(seen.max())


@remembered
def _ranges(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """(p,) each column's least and greatest training value."""
    return np.fmin.reduce(posterior.table.X), np.fmax.reduce(posterior.table.X)
