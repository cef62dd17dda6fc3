"""Summaries of slopes, and selection by the scaled neighbourhood criterion."""

import numpy as np
import pandas as pd

from dpm_shrink.results.limits import blocks
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import CLEAR
from dpm_shrink.support.checks import share

from . import trend
from .gates import gate_slopes
from .pinning import pinned, quiet_groups

THRESHOLD = 0.5
_ESTIMATES = ["median", "lower", "upper", "sn_prob"]


def slopes(
    posterior: Posterior,
    threshold: float = THRESHOLD,
    prob: float = 0.9,
    *,
    gates: bool = False,
    centred: bool = False,
) -> pd.DataFrame:
    """A row per cluster and feature. A slope that is held at 0 is never selected.

    With `centred`, a column's is its mean slope, and not that where others in its products are 0.
    """
    if gates and not posterior.holds("gates"):
        raise ValueError(
            f'{posterior.problem.settings.model} has no gates. Fit "gated-hs" to learn which '
            "covariates decide membership, or use fit.membership(X)."
        )
    threshold = share("threshold", threshold, closed=True)
    centred &= posterior.problem.scaling.x_margins is not None
    table = _table(posterior, share("prob", prob), gates, centred).copy()
    if not gates:
        table.loc[withheld(posterior).ravel(), _ESTIMATES] = np.nan
    return _with_selection(table, threshold)


def clear_slopes(posterior: Posterior, **kind: bool) -> pd.DataFrame:
    """As `slopes`, but `selected` by the rule of the summary and the report."""
    wide = slopes(posterior, prob=CLEAR, **kind)
    return slopes(posterior, **kind).assign(selected=(wide["lower"] > 0) | (wide["upper"] < 0))


@remembered
def withheld(posterior: Posterior) -> np.ndarray:
    """(cluster, p) the slopes that are not stated."""
    if not quiet_groups(posterior).any():
        return np.zeros((len(posterior.sizes), len(posterior.schema.features)), bool)
    return pinned(posterior, _with_selection(_table(posterior, 0.9, False, False), THRESHOLD))


def _with_selection(table: pd.DataFrame, threshold: float) -> pd.DataFrame:
    varies = (table["lower"] != 0) | (table["upper"] != 0)
    return table.assign(selected=(table["sn_prob"] <= threshold) & varies)


@remembered
def _table(posterior: Posterior, prob: float, gates: bool, centred: bool) -> pd.DataFrame:
    parts, features, count = [], posterior.schema.features, len(posterior.sizes)
    for k in range(count):
        draws = gate_slopes(posterior)[:, :, k] if gates else trend.in_units(posterior, k)[..., 1:]
        flat = draws.reshape(-1, len(features))
        flat = posterior.problem.scaling.to_centred(flat) if centred else flat
        parts += [_describe(flat[:, some].T, prob) for some in blocks(len(features), len(flat))]
    table = pd.DataFrame(np.concatenate(parts), columns=_ESTIMATES)
    table.insert(0, "cluster", np.repeat(np.arange(count), len(features)))
    table.insert(1, "feature", list(features) * count)
    return table


def _describe(draws: np.ndarray, prob: float) -> np.ndarray:
    draws = np.sort(np.ascontiguousarray(draws), axis=1)
    largest = abs(draws).max(axis=1, keepdims=True)
    scaled = draws / np.where(largest > 0, largest, 1.0)  # squares may overflow in any units
    near_zero = abs(scaled) <= scaled.std(axis=1, keepdims=True)
    quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)
    return np.column_stack([*quantiles, near_zero.mean(axis=1)])


def strongest(table: pd.DataFrame, cluster: int) -> pd.DataFrame:
    """The cluster's selected rows, the clearest first."""
    own = table[table["selected"] & (table["cluster"] == cluster)]
    blur = (own["upper"] - own["lower"]) / own["median"].abs()
    return own.iloc[np.argsort(blur.to_numpy(), kind="stable")]
