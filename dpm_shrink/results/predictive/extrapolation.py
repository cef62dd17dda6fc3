"""Where new rows, or the curves of effects, go beyond what the training rows show."""

import numpy as np
import pandas as pd

from dpm_shrink.files.source import call
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.messages import count, listing, quote

# New rows like the old ones overstep their range a little, and the more so in a thin tail.
LEAST_MARGIN, MOST_MARGIN = 0.1, 0.25  # of the range
REACH = 3  # ranges of the response, beyond which an expected value is unlike any seen
_NAMED = 3


def beyond_range(posterior: Posterior, X: np.ndarray) -> str | None:
    """One warning for all such columns."""
    names, columns, seen, allowed = _ranges(posterior)
    values = X[:, columns]
    outside = (values < allowed[0]) | (values > allowed[1])
    if not len(found := np.flatnonzero(outside.any(axis=0))):
        return None
    cases = []
    for j in found[:_NAMED]:
        own = values[outside[:, j], j]
        farthest = own[abs(own / 2 - seen[:, j].mean() / 2).argmax()]
        trained = "{:.4g} to {:.4g}".format(*seen[:, j])
        cases.append(f"{quote(names[j])} reaches {farthest:.4g} (in training {trained})")
    if len(found) > _NAMED:
        cases.append(f"likewise {listing(names[j] for j in found[_NAMED:])}")
    rows = count(int(outside.any(axis=1).sum()), "new row")
    return (
        f"Beyond the training range, in {rows}: {'; '.join(cases)}. There the fit extrapolates "
        "along straight lines, and its intervals do not allow for that being wrong."
    )


def beyond_responses(posterior: Posterior, column: object, effects: pd.DataFrame) -> str | None:
    """A warning, where setting one column makes rows unlike any that were seen."""
    low, high = response_range(posterior)
    curves = effects[effects["cluster"].isin(["all", *range(posterior.groups)])]
    excess = np.fmax(low - curves["median"], curves["median"] - high).to_numpy()
    if low == high or not np.any(excess > REACH * (high - low)):
        return None
    value, median = curves[["value", "median"]].iloc[np.nanargmax(excess)]
    return (
        f"With {quote(column)} set to {value}, the expected response reaches {median:.4g} (in "
        f"training {low:.4g} to {high:.4g}). That value does not occur with the other columns of "
        "some rows, for which the fit extrapolates. Rely on the values where the curve is within "
        "that range, or pass rows of your own to fit.predict."
    )


def may_be_time(posterior: Posterior) -> bool:
    """Whether the response is right-censored and positive, but its family allows any sign."""
    table, response = posterior.table, posterior.problem.model.response
    logged = table.schema.response.computed and "log" in table.schema.target
    censored = table.row_data.censored is not None and table.row_data.censored.min() >= 0
    return bool(censored and response.has_units and table.y.min() >= 0 and not logged)


def negative_times(posterior: Posterior, bounds: np.ndarray) -> str | None:
    """Advice, if some of these (rows, 2) intervals begin below 0 and such a response should not."""
    if not (may_be_time(posterior) and (below := bounds[:, 0] < 0).any()):
        return None
    target = posterior.schema.target
    term = f"log({target})" if posterior.schema.response.computed else call("log", target)
    return (
        f"{quote(target)} is never negative, yet {below.mean():.0%} of the intervals begin below "
        f'0. If it is a time, fit {term} in a formula, or pass family="gamma".'
    )


def response_range(posterior: Posterior) -> tuple[float, float]:
    """In training, stray rows aside."""
    seen = posterior.table.outcome[posterior.labels < max(posterior.groups, 1)]
    return float(seen.min()), float(seen.max())


@remembered
def _ranges(posterior: Posterior) -> tuple[list[str], list[int], np.ndarray, np.ndarray]:
    """The numeric columns, with (2, column) their training range and that with its margins."""
    variables, X = posterior.schema.distinct_variables, posterior.table.X
    numeric = [v for v in variables if v.levels is None and not np.isnan(X[:, v.columns[0]]).all()]
    columns = [v.columns[0] for v in numeric]
    points = np.reshape([np.nanquantile(X[:, j], [0, 1, 0.05, 0.95]) for j in columns], (-1, 4)).T
    seen, width = points[:2], points[1] - points[0]
    margins = np.clip(1.5 * abs(seen - points[2:]), LEAST_MARGIN * width, MOST_MARGIN * width)
    return [v.name for v in numeric], columns, seen, seen + [[-1], [1]] * margins
