"""What the rows' weights mean to the model. The call decides, and never the response.

`weighting=` names the meaning. Without it they are a survey's sampling weights, except that a
single regression takes whole numbers as repeated rows.
"""

from typing import NamedTuple

import numpy as np

from dpm_shrink.support.messages import count

# These bear on warnings only.
MOST_REPEATS = 10  # on average, beyond which whole weights are more likely a survey's
BLURRING_WORTH = 0.9  # Kish's effective size over the rows, below which light rows lose clusters
CHECKED_ROWS = 5000  # enough to see how the noise follows the weights


class Weighting(NamedTuple):
    """A row's weight divided by `unit` is, by `kind`:

    - "repeats": the power of its likelihood, with the weights as they were given;
    - "sampling": that power, where `unit` makes them sum to Kish's (1965) effective sample size;
    - "ignorable": the same in averages over the rows, but no part of the likelihood;
    - "precision": what its noise variance is divided by, as for a mean of so many observations.
    """

    kind: str = "repeats"
    unit: float = 1.0

    def powers(self, weights: np.ndarray | None) -> np.ndarray | None:
        """(rows,) what each row's likelihood is raised to, if anything."""
        if weights is None or self.kind not in ("repeats", "sampling"):
            return None
        return weights / self.unit

    def precisions(self, weights: np.ndarray | None) -> np.ndarray | None:
        """(rows,) what each row's noise variance is divided by, if anything."""
        return weights / self.unit if weights is not None and self.kind == "precision" else None

    def rows_worth(self, weights: np.ndarray) -> np.ndarray:
        """(rows,) how many rows each counts for in a weighted mean."""
        return weights if self.kind == "repeats" else weights / _kish_unit(weights)


def weighting_of(weights: np.ndarray | None, kind: str | None, mixes: bool) -> Weighting:
    """`kind` is the option `weighting`, and `mixes` is whether the model has clusters."""
    if weights is None or kind == "repeats" or not (kind or mixes or (weights % 1).any()):
        return Weighting()
    if kind == "precision":
        return Weighting(kind, float(weights.max() * np.mean(weights / weights.max())))
    is_ignorable = kind == "ignorable" or np.ptp(weights) == 0
    return Weighting("ignorable" if is_ignorable else "sampling", _kish_unit(weights))


def _kish_unit(weights: np.ndarray) -> float:
    """Σw² / Σw, computed so that the squares cannot overflow.

    It is the one scale at which rows that share a regression gain nothing by parting into clusters:
    with powers c, the score for a spread in their means has expectation Σ (c² - c) × information.
    """
    shares = weights / weights.max()
    return float(weights.max() * (shares @ shares / shares.sum()))


def describe(weighting: Weighting, weights: np.ndarray) -> str:
    """A note on what the weights were taken to mean."""
    rows = count(round(weighting.rows_worth(weights).sum()), "row")
    return {
        "repeats": f"Each row counts as many times as its weight, which makes {rows}.",
        "precision": "Each row is taken as a mean of observations: its noise variance is divided "
        f"by its weight over {weighting.unit:.4g}, their mean.",
        "sampling": "The weights are taken as relative, as a survey's are. They weight the "
        f"likelihood, which is then worth {rows} of equal weight. weighting= gives other meanings.",
        "ignorable": "The regressions count each row once. Effects and scores are weighted.",
    }[weighting.kind]


def doubt_on_default(
    weighting: Weighting, weights: np.ndarray, design: np.ndarray, y: np.ndarray | None
) -> str | None:
    """A sign that weights given without `weighting=` were meant otherwise than they are taken.

    `design` is (rows, 1 + p). `y` is the (rows,) response less any offset, if it has a noise.
    """
    if weighting.powers(weights) is not None and y is not None and _noise_falls(weights, design, y):
        return (
            "The noise falls as the weights rise, as it does where rows are means of so many "
            f'observations. If they are, pass weighting="precision", and else "{weighting.kind}".'
        )
    if weighting.kind == "repeats" and weights.mean() > MOST_REPEATS:
        return (
            f"The weights are whole numbers, so the {len(weights):,} rows count as "
            f"{weights.sum():,.0f} observations. If they are a survey's or a population's, "
            'intervals are far too narrow: pass weighting="sampling", and else "repeats".'
        )
    return None


def _noise_falls(weights: np.ndarray, design: np.ndarray, y: np.ndarray) -> bool:
    """Harvey's (1976) test: the slope of log squared least squares residuals on log weights.

    It is -1 for precision weights and 0 for unrelated ones. This asks that it be nearer to -1, and
    2.5 standard errors below 0.
    """
    some = slice(None, None, len(y) // CHECKED_ROWS + 1)
    logs, design, y = np.log(weights[some]), design[some], y[some]
    if len(y) < 2 * design.shape[1] or np.ptp(logs) < 1e-6:
        return False
    squares = (y - design @ np.linalg.lstsq(design, y)[0]) ** 2
    line, covariance = np.polyfit(logs - logs.mean(), np.log(squares + 1e-300), 1, cov=True)
    return bool(line[0] < -max(0.5, 2.5 * covariance[0, 0] ** 0.5))


def doubt_on_clusters(weighting: Weighting, weights: np.ndarray) -> str | None:
    """Why powers may mislead a Gibbs mixture, where they act on a row given its cluster.

    A power above 1 then earns a row a cluster to itself, and one far below 1 hides its cluster. In
    additive-hs they act on the density with the group summed out, which does neither.
    """
    if weighting.kind == "repeats" and weights.max() > 1:
        return (
            "A mixture that takes weights as repeated rows finds groups where there are none. Fit "
            "it afresh with another weighting=, away from any checkpoint or batch folder."
        )
    if weighting.kind == "sampling" and weighting.rows_worth(weights).mean() < BLURRING_WORTH:
        return (
            "Under uneven sampling weights a light row says little about its cluster, so groups "
            'can be missed. To look for them, pass weighting="ignorable", or "precision" for means.'
        )
    return None
