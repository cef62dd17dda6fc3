"""Summaries of slopes, and selection by the scaled neighbourhood criterion."""

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import CLEAR
from dpm_shrink.support.checks import one_of, share

from . import trend
from .bands import bands
from .gates import gate_slopes

THRESHOLD = 0.5  # the paper's
PARTS = {"mean": "mean", "spread": "spread", "point_mass": "mass"}  # and their predictors


def slopes(
    posterior: Posterior,
    threshold: float = THRESHOLD,
    prob: float = 0.9,
    *,
    gates: bool = False,
    part: str = "mean",
) -> pd.DataFrame:
    """A row for each cluster and feature, of a `part` of its regression or of its `gates`."""
    predictor = PARTS[one_of("part", part, tuple(PARTS))]
    if predictor not in posterior.problem.model.response.predictors:
        option = "spread=True" if part == "spread" else "point_mass=0, or another value"
        raise ValueError(f'This fit has no part="{part}". Fit it with {option}.')
    if part != "mean" and posterior.problem.settings.row.retired:
        raise ValueError(f'An earlier release made this fit. Fit it again for part="{part}".')
    if gates and not posterior.has_gates:
        raise ValueError(
            f'{posterior.problem.settings.model} has no gates. Fit "gated-hs" to learn which '
            "covariates decide membership, or use fit.membership(X)."
        )
    threshold = share("threshold", threshold, closed=True)
    table = _table(posterior, share("prob", prob), gates, predictor)
    varies = (table["lower"] != 0) | (table["upper"] != 0)  # a slope held at 0 is never selected
    return table.assign(selected=(table["sn_prob"] <= threshold) & varies)


def clear_slopes(posterior: Posterior, *, gates: bool = False, part: str = "mean") -> pd.DataFrame:
    """As `slopes`, but `selected` by the rule of the summary and the report."""
    wide = slopes(posterior, prob=CLEAR, gates=gates, part=part)
    clear = (wide["lower"] > 0) | (wide["upper"] < 0)
    return slopes(posterior, gates=gates, part=part).assign(selected=clear)


@remembered
def _table(posterior: Posterior, prob: float, gates: bool, predictor: str) -> pd.DataFrame:
    """`sn_prob` is the share of the draws that lie within one posterior sd of 0."""
    parts, of_gates = [], gate_slopes(posterior) if gates else None
    for k in range(len(posterior.sizes)):
        draws = trend.slopes(posterior, predictor, k) if of_gates is None else of_gates[:, :, k]
        draws = np.ascontiguousarray(np.concatenate(draws).T)  # (feature, draw)
        largest = abs(draws).max(axis=1, keepdims=True)
        scaled = draws / np.where(largest > 0, largest, 1.0)  # squares may overflow in any units
        near_zero = abs(scaled) <= scaled.std(axis=1, keepdims=True)
        columns = {"cluster": k, "feature": posterior.schema.features, **bands(draws, prob)}
        parts.append(pd.DataFrame(columns | {"sn_prob": near_zero.mean(axis=1)}))
    return pd.concat(parts, ignore_index=True)


def strongest(table: pd.DataFrame, cluster: int) -> pd.DataFrame:
    """The cluster's selected rows, the clearest first."""
    rows = table[table["selected"] & (table["cluster"] == cluster)]
    blur = (rows["upper"] - rows["lower"]) / rows["median"].abs()
    return rows.iloc[np.argsort(blur.to_numpy(), kind="stable")]
