"""Ranks a wide table's columns, since only the first get curves, interactions or group slopes."""

import numpy as np
from scipy.special import expit

from dpm_shrink.problem.scaling import varies

ROWS, MOST_FITTED = 5000, 60  # that the screen sees, and lines that forward selection may take
# The search for slopes that differ: its rows, its starts, the columns of each, and rounds of EM.
MIXTURE_ROWS, STARTS, MOST_DIFFERING, ROUNDS = 1000, 100, 8, 5


def tamed(y: np.ndarray) -> np.ndarray:
    """The response winsorised, so that outliers do not decide a fit by least squares."""
    low, high = np.quantile(y, [0.02, 0.98])
    return y if low == high else np.clip(y, 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)


def by_promise(
    design: np.ndarray, y: np.ndarray, rows: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Positions of the design's columns that vary: those marked `first`, then the most promising.

    Forward selection takes the slopes that stand out, on average or within one of two groups. The
    other columns are ranked by the largest correlation of x or |x| with the residuals, their
    absolute values, or membership of those groups. That is how curves, interactions,
    heteroscedasticity and membership show.
    """
    rows = np.random.default_rng(0).permutation(rows)[:ROWS]
    columns = np.flatnonzero(varies(design))
    X = _standardised(design[np.ix_(rows, columns)])
    chosen, residuals = _common_slopes(X, _standardised(y[rows]))
    targets = [residuals, abs(residuals)]
    if len(columns) > MOST_FITTED:
        differing, chances = _differing_slopes(X[:MIXTURE_ROWS], residuals[:MIXTURE_ROWS])
        chosen = list(dict.fromkeys(differing + chosen))
        targets.append(np.pad(chances - chances.mean(), (0, len(rows) - len(chances))))
    signs = _standardised(np.column_stack(targets)).T
    scores = abs(np.vstack([signs @ X, signs @ _standardised(abs(X))])).max(axis=0) / len(rows)
    scores[chosen] = 2 + np.arange(len(chosen))[::-1]
    return columns[np.lexsort((-scores, ~first[columns]))]


def _common_slopes(X: np.ndarray, y: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The columns that forward selection takes while z² exceeds 2 log p, and the residuals."""
    (rows, p), left, chosen = X.shape, X.copy(), []
    for _ in range(min(rows // 4, MOST_FITTED, p)):
        explained = (y @ left) ** 2 / np.maximum(np.sum(left**2, axis=0), 1e-8 * rows)
        if not explained.max() * rows > 2 * np.log(1 + p) * (y @ y):
            break
        chosen.append(best := int(explained.argmax()))
        direction = left[:, best] / np.linalg.norm(left[:, best])
        y = y - direction * (direction @ y)
        left -= np.outer(direction, direction @ left)
    return chosen, y


def _differing_slopes(X: np.ndarray, y: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Forward selection for two regressions: its columns, and (rows,) the chance of the first.

    A start divides the rows by the sign of y times one of the columns along which y fans out most.
    It then takes turns to add the column with the highest score in its two groups, and to run EM.
    A column costs log p + 2 in log likelihood. If no start beats one normal, none is returned.
    """
    (rows, p), y = X.shape, _standardised(y)
    fanning = _standardised(abs(y)) @ _standardised(abs(X))
    leads = np.vstack([np.ones(rows), X.T[np.argsort(-fanning)[:STARTS]]])
    shares = expit(2 * np.stack([y * leads, -y * leads], axis=1))  # (start, group, row)
    residuals, squares = np.broadcast_to(y, shares.shape), X**2
    chosen = np.zeros((len(leads), 0), int)
    best, found, chances = -rows / 2, [], np.zeros(rows)
    for count in range(1, min(MOST_DIFFERING, rows // 10) + 1):
        scores = np.sum((shares * residuals @ X) ** 2 / (shares @ squares + 1), axis=1)
        np.put_along_axis(scores, chosen, -1.0, axis=1)
        chosen = np.column_stack([chosen, scores.argmax(axis=1)])
        design = np.concatenate([np.ones((len(leads), 1, rows)), X.T[chosen]], axis=1)
        for _ in range(ROUNDS):
            shares, residuals, log_likelihood = _round_of_em(design[:, None], y, shares)
        start = log_likelihood.argmax()
        if (score := log_likelihood[start] - count * (np.log(p) + 2)) > best:
            best, found, chances = score, chosen[start].tolist(), shares[start, 0]
    return found, chances


def _round_of_em(
    design: np.ndarray, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New shares, residuals, and (start,) the log likelihood, of regressions with one noise.

    `design` is (start, 1, column, row), and `shares` (start, group, row).
    """
    weighted = design * shares[:, :, None]
    coef = np.linalg.solve(weighted @ design.mT + np.eye(design.shape[2]), weighted @ y[:, None])
    residuals = y - (coef.mT @ design)[:, :, 0]
    noise = np.sum(shares * residuals**2, axis=(1, 2), keepdims=True) / len(y) + 1e-6
    sizes = (shares.sum(axis=2, keepdims=True) + 1) / (len(y) + 2)
    joint = np.log(sizes) - (residuals**2 / noise + np.log(noise)) / 2
    totals = np.logaddexp(joint[:, 0], joint[:, 1])
    return np.exp(joint - totals[:, None]), residuals, totals.sum(axis=1)


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-300)
