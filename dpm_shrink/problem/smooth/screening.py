"""Which columns of a wide table get more than a common line."""

import numpy as np

from dpm_shrink.problem.scaling import varies

_ROWS, _MOST_FITTED = 5000, 60


def tamed(y: np.ndarray) -> np.ndarray:
    """With its outliers drawn in, so that they do not decide a fit by least squares."""
    low, high = np.quantile(y, [0.02, 0.98])
    return y if low == high else np.clip(y, 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)


def by_promise(
    design: np.ndarray, y: np.ndarray, rows: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Positions of the design's columns that vary: those marked `first`, then the most promising.

    Forward selection takes the lines that stand out. The others go by how well they, or their
    distance from their mean, tell the residuals or their size: that is how curves, interactions,
    a spread and slopes that differ between groups all show.
    """
    rows = np.random.default_rng(0).permutation(rows)[:_ROWS]
    columns = np.flatnonzero(varies(design))
    X, residuals = _unit(design[np.ix_(rows, columns)]), _unit(y[rows])
    left, chosen = X.copy(), []
    for _ in range(min(len(rows) // 4, _MOST_FITTED, len(columns))):
        shares = (residuals @ left) ** 2 / np.maximum(np.sum(left**2, axis=0), 1e-8)
        if not shares.max() * len(rows) > 2 * np.log(1 + len(columns)) * (residuals @ residuals):
            break
        chosen.append(best := int(shares.argmax()))
        direction = _unit(left[:, best])
        residuals = residuals - direction * (direction @ residuals)
        left -= np.outer(direction, direction @ left)
    targets = _unit(np.column_stack([residuals, abs(residuals)])).T
    scores = abs(np.vstack([targets @ X, targets @ _unit(abs(X))])).max(axis=0)
    scores[chosen] = 2 + np.arange(len(chosen))[::-1]
    return columns[np.lexsort((-scores, ~first[columns]))]


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
