"""What the rows' weights mean to the model.

A power above 1 on a row's likelihood is evidence that no other row shares, for which a mixture
gives the row a cluster of its own. So only one regression takes weights as repeated rows, and
otherwise their scale has no bearing. A power far below 1 hides the row's group instead, so a
mixture uses powers only where leaving them out would bias its regressions.
"""

from typing import NamedTuple

import numpy as np

from dpm_shrink.support.messages import count
from dpm_shrink.tables.table import Table

from .scaling import learn_scaling
from .weight_checks import are_informative, noise_falls_with, noise_falls_within_groups

MOST_REPEATS = 10  # on average, beyond which weights are more likely a survey's
LEAST_WORTH, BLURRING_WORTH = 0.1, 0.9  # Kish's effective size, as a share of the rows


class Weighting(NamedTuple):
    """A row's weight over `unit` is, by `kind`:

    - "repeats": the power of its likelihood, with the weights as they were given;
    - "sampling": that power, where `unit` makes them sum to Kish's (1965) effective sample size;
    - "ignorable": the same in means over the rows, but no part of the likelihood;
    - "precision": what its noise's variance is divided by, as for a mean of so many observations.
    """

    kind: str = "repeats"
    unit: float = 1.0

    def powers(self, weights: np.ndarray | None) -> np.ndarray | None:
        if weights is None or self.kind not in ("repeats", "sampling"):
            return None
        return weights / self.unit

    def precisions(self, weights: np.ndarray | None) -> np.ndarray | None:
        return weights / self.unit if weights is not None and self.kind == "precision" else None

    def rows_worth(self, weights: np.ndarray) -> np.ndarray:
        """How many rows each counts for in a weighted mean."""
        return weights if self.kind == "repeats" else weights / _kish_unit(weights)


AS_GIVEN = Weighting()


def learn_weighting(table: Table, y: np.ndarray, *, noisy: bool, mixes: bool) -> Weighting:
    """From `y`, the response on the scale of the linear predictor and less any offset.

    `noisy` is whether the model has a noise variance, and `mixes` whether it has clusters.
    """
    row_data = table.row_data
    if (weights := row_data.weights) is None or not (mixes or (weights % 1).any()):
        return AS_GIVEN
    scaling = learn_scaling(table.X, y, of_x=np.ones(table.X.shape[1], bool), of_y=True)
    design, y = scaling.design(table.X), scaling.response(y)
    checks = noise_falls_with, *[noise_falls_within_groups] * mixes
    if noisy and any(falls(weights, design, y) for falls in checks):
        return Weighting("precision", float(weights.max() * np.mean(weights / weights.max())))
    needed = are_informative(weights, design, y, row_data.subject) if mixes else np.ptp(weights) > 0
    return Weighting("sampling" if needed else "ignorable", _kish_unit(weights))


def _kish_unit(weights: np.ndarray) -> float:
    """At this scale, and no other, rows that share a regression have nothing to gain by parting.

    The score for a spread in their linear predictors has mean Σ (c² - c) × information.
    """
    shares = weights / weights.max()
    return float(weights.max() * (shares @ shares / shares.sum()))


def describe(weighting: Weighting, weights: np.ndarray) -> str:
    if weighting.kind == "precision":
        return (
            "The noise falls as the weights rise, so each row is taken as a mean of observations: "
            f"its noise variance is divided by its weight over {weighting.unit:.4g}, their mean."
        )
    rows = count(round(weighting.rows_worth(weights).sum()), "row")
    if weighting.kind == "repeats":
        return f"Each row counts as many times as its weight, which makes {rows}."
    said = f"They weight the likelihood, which is then worth {rows} of equal weight."
    if weighting.kind == "ignorable":
        said = (
            "They are unrelated to the response, given the covariates, so the regressions count "
            "each row once. Effects, profiles and scores are weighted."
        )
    if np.ptp(weights) == 0:
        said = "They are all equal, and so change nothing."
    return (
        f"The weights are taken as relative, as a survey's are. {said} If they count identical "
        "rows, repeat the rows instead."
    )


def doubt(
    weighting: Weighting, weights: np.ndarray, *, mixes: bool, falling_noise: bool
) -> str | None:
    """Why the fit may not be what the weights were meant to give."""
    if weighting.kind == "repeats":
        return _doubt_on_repeats(weights, mixes, falling_noise)
    if weighting.kind != "sampling":
        return None
    worth = weighting.rows_worth(weights).sum()
    if worth < LEAST_WORTH * len(weights):
        return (
            f"A few weights dwarf the others, so the {len(weights):,} rows are worth only "
            f"{worth:.0f}, and slopes that the rows show plainly can be shrunk away. Check the "
            "largest weights, and consider trimming them."
        )
    if mixes and worth < BLURRING_WORTH * len(weights):
        return (
            "The weights are related to the response, so the likelihood is weighted. A light row "
            "then says little about its cluster, and groups can be missed or come out too small. "
            "To look for groups, fit without the weights too."
        )
    return None


def _doubt_on_repeats(weights: np.ndarray, mixes: bool, falling_noise: bool) -> str | None:
    if mixes and weights.max() > 1:
        return (
            "An earlier release made this fit, and took its weights as repeated rows, which makes "
            "groups where there are none. Fit it afresh, away from any checkpoint or batch folder "
            "that holds it."
        )
    if weights.mean() > MOST_REPEATS:
        sign = "they are large, as a survey's or a population's are"
    elif falling_noise:
        sign = "the noise falls as they rise, as it does where rows are means"
    else:
        return None
    return (
        f"The weights are whole numbers, so the {len(weights):,} rows count as "
        f"{weights.sum():,.0f} observations. But {sign}. Unless each row really was observed so "
        "many times, intervals are too narrow and covariates are selected by chance: divide the "
        "weights by their mean."
    )
