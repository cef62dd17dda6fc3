"""The paper's measures of prediction, selection and clustering, and two for binary responses."""

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["a_auc", "ari", "ase", "auc", "l1", "l2", "log_loss"]


def l1(y: ArrayLike, predicted: ArrayLike) -> float:
    """Mean absolute error."""
    y, predicted = _alike(1, y=y, predicted=predicted)
    return float(np.mean(np.abs(y - predicted)))


def l2(y: ArrayLike, predicted: ArrayLike) -> float:
    """Mean squared error."""
    y, predicted = _alike(1, y=y, predicted=predicted)
    return float(np.mean((y - predicted) ** 2))


def ari(true_labels: ArrayLike, labels: ArrayLike) -> float:
    """Adjusted Rand index (Hubert and Arabie 1985): 1 for equal partitions, about 0 by chance."""
    a, b = _alike(1, true_labels=_codes(true_labels), labels=_codes(labels))
    in_a, in_b, in_both = _pairs(a), _pairs(b), _pairs(a * len(b) + b)
    if in_a == in_b == in_both:
        return 1.0
    chance = in_a * in_b / (len(a) * (len(a) - 1) // 2)
    return (in_both - chance) / ((in_a + in_b) / 2 - chance)


def ase(true_coef: ArrayLike, coef: ArrayLike) -> float:
    """Average squared error of each row's slopes.

    Both are (row, feature): `sim.coef[sim.labels]`, say, and the posterior medians indexed by the
    estimated labels.
    """
    true_coef, coef = _alike(2, true_coef=true_coef, coef=coef)
    return float(np.mean((true_coef - coef) ** 2))


def a_auc(true_coef: ArrayLike, sn_prob: ArrayLike) -> float:
    """The mean over rows of the AUC for telling the row's non-zero slopes from the others.

    Both are (row, feature), as for `ase`. A high scaled-neighbourhood probability means "exclude",
    so a covariate scores one minus it.
    """
    true_coef, sn_prob = _alike(2, true_coef=true_coef, sn_prob=sn_prob)
    needs = "a zero and a non-zero slope in every row of true_coef"
    return float(np.mean(_auc(true_coef != 0, -sn_prob, needs)))


def log_loss(y: ArrayLike, probability: ArrayLike) -> float:
    """Mean negative log probability of 0/1 responses; infinite after a certain, wrong forecast."""
    y, probability = _alike(1, y=y, probability=probability)
    if np.any((probability < 0) | (probability > 1)):
        raise ValueError("probability must lie between 0 and 1")
    with np.errstate(divide="ignore"):
        return float(-np.mean(np.where(_positive(y), np.log(probability), np.log1p(-probability))))


def auc(y: ArrayLike, score: ArrayLike) -> float:
    """The chance that a response of 1 scores above a response of 0, ties counting half."""
    y, score = _alike(1, y=y, score=score)
    return float(_auc(_positive(y), score, "both a 0 and a 1 in y"))


def _auc(positive: np.ndarray, score: np.ndarray, needs: str) -> np.ndarray:
    """Along the last axis, from the Mann-Whitney statistic."""
    from scipy import stats  # slow to import, and printing a fit needs only `ari`

    ones, zeros = positive.sum(axis=-1), (~positive).sum(axis=-1)
    if np.any(ones * zeros == 0):
        raise ValueError(f"the AUC is undefined: it needs {needs}")
    ranks = np.sum(stats.rankdata(score, axis=-1) * positive, axis=-1)
    return (ranks - ones * (ones + 1) / 2) / (ones * zeros)


def _positive(y: np.ndarray) -> np.ndarray:
    if not np.isin(y, (0, 1)).all():
        raise ValueError("y must hold only 0 and 1, or booleans")
    return y == 1


def _codes(labels: ArrayLike) -> np.ndarray:
    return np.unique(np.asarray(labels), return_inverse=True)[1]


def _pairs(labels: np.ndarray) -> int:
    """How many pairs of rows share a label."""
    sizes = np.unique(labels, return_counts=True)[1]
    return int(np.sum(sizes * (sizes - 1) // 2))


def _alike(ndim: int, **named: ArrayLike) -> list[np.ndarray]:
    """Finite float arrays of one shape, so that nothing broadcasts by accident."""
    arrays = [np.asarray(values, float) for values in named.values()]
    first, second = arrays
    if first.shape != second.shape or first.ndim != ndim or first.size == 0:
        raise ValueError(
            f"{' and '.join(named)} must be non-empty {ndim}-d arrays of one shape, "
            f"not {first.shape} and {second.shape}"
        )
    for name, array in zip(named, arrays, strict=True):
        if not np.isfinite(array).all():
            raise ValueError(f"{name} has NaN or infinite values: leave those rows out")
    return arrays
