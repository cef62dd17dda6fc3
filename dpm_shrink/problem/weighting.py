"""What the rows' weights mean to the model.

A weight above 1 on a row's likelihood is evidence that no other row shares, for which a mixture
gives the row a cluster of its own. So only one regression takes weights as repeated rows, and
otherwise their scale has no bearing.
"""

from typing import NamedTuple

import numpy as np

from dpm_shrink.support.messages import count

MOST_REPEATS = 10  # on average, beyond which weights are more likely a survey's
_MOST_ROWS, _MOST_COLUMNS = 5000, 60  # of the regression that tells the kinds apart


class Weighting(NamedTuple):
    """A row's weight over `unit` is, by `kind`:

    - "repeats": the power of its likelihood, with the weights as they were given;
    - "sampling": that power, where `unit` makes them sum to Kish's (1965) effective sample size;
    - "precision": what its noise's variance is divided by, as for a mean of so many observations.
    """

    kind: str = "repeats"
    unit: float = 1.0

    def powers(self, weights: np.ndarray | None) -> np.ndarray | None:
        """None if all are 1."""
        if weights is None or self.kind == "precision":
            return None
        return (
            None if (weights == self.unit).all() and self.kind != "repeats" else weights / self.unit
        )

    def precisions(self, weights: np.ndarray | None) -> np.ndarray | None:
        return weights / self.unit if weights is not None and self.kind == "precision" else None

    def rows_worth(self, weights: np.ndarray) -> np.ndarray:
        """How many rows each counts for in a weighted mean."""
        return weights if self.kind == "repeats" else weights / _kish_unit(weights)


AS_GIVEN = Weighting()


def learn_weighting(
    weights: np.ndarray | None, design: np.ndarray, y: np.ndarray, *, noisy: bool, mixes: bool
) -> Weighting:
    """`noisy` is whether the response has a noise variance, and `mixes` whether it has clusters."""
    if weights is None or not (mixes or (weights % 1).any()):
        return AS_GIVEN
    if noisy and noise_falls_with(weights, design, y):
        return Weighting("precision", float(weights.max() * np.mean(weights / weights.max())))
    return Weighting("sampling", _kish_unit(weights))


def _kish_unit(weights: np.ndarray) -> float:
    """At this scale, and no other, rows that share a regression have nothing to gain by parting.

    The score for a spread in their linear predictors has mean Σ (c² - c) × information.
    """
    shares = weights / weights.max()
    return float(weights.max() * (shares @ shares / shares.sum()))


def noise_falls_with(weights: np.ndarray, design: np.ndarray, y: np.ndarray) -> bool:
    """Whether variances in proportion to 1/weight beat equal ones, by restricted likelihood."""
    some = np.linspace(0, len(y) - 1, min(len(y), _MOST_ROWS)).astype(int)
    weights, y = weights[some] / weights.max(), y[some]
    if weights.min() > 1 - 1e-9:
        return False
    basis = _telling_columns(design[some], y)

    def log_likelihood(precisions: np.ndarray) -> float:
        root = np.sqrt(precisions)
        diagonal = abs(np.diag(np.linalg.qr(np.column_stack([basis, y]) * root[:, None], "r")))
        logs = np.log(np.maximum(diagonal, 1e-300))
        return float(np.log(root).sum() - logs[:-1].sum() - (len(y) - basis.shape[1]) * logs[-1])

    return log_likelihood(weights) > log_likelihood(np.ones(len(y)))


def _telling_columns(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the columns and squares that forward selection takes, by BIC."""
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    left, rows = np.hstack([centred, centred**2]), len(y)
    least = 1e-12 * np.sum(left**2, axis=0) + 1e-300  # of a column that is not yet spanned
    basis = [np.full(rows, rows**-0.5)]
    while len(basis) < min(rows // 3, _MOST_COLUMNS):
        left, y = left - np.outer(basis[-1], basis[-1] @ left), y - basis[-1] * (basis[-1] @ y)
        squares = np.sum(left**2, axis=0)
        gains = (y @ left) ** 2 / np.where(squares > least, squares, np.inf)
        if rows * gains[best := gains.argmax()] <= np.log(rows) * (y @ y):
            break
        basis.append(left[:, best] / squares[best] ** 0.5)
    return np.column_stack(basis)


def describe(weighting: Weighting, weights: np.ndarray) -> str:
    if weighting.kind == "precision":
        return (
            "The noise falls as the weights rise, so each row is taken as a mean of observations: "
            f"its noise variance is divided by its weight over {weighting.unit:.4g}, their mean."
        )
    rows = count(round(weighting.rows_worth(weights).sum()), "row")
    if weighting.kind == "repeats":
        return f"Each row counts as many times as its weight, which makes {rows}."
    return (
        f"The weights are taken as relative, as a survey's are, and are worth {rows} of equal "
        "weight. If they count identical rows, repeat the rows instead."
    )


def doubt_repeats(weights: np.ndarray, *, mixes: bool, falling_noise: bool) -> str | None:
    """Why weights that are taken as repeated rows may have been meant otherwise."""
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
