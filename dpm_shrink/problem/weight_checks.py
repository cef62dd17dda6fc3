"""What a rough regression's residuals say about the rows' weights."""

import numpy as np
from scipy.special import logsumexp, ndtri

from .members import Members

LEVEL = 0.01  # how often weights that are unrelated to the response are called informative
_MOST_ROWS, _MOST_COLUMNS = 5000, 60
_EM_ROWS, _EM_STARTS, _EM_STEPS, _MOST_GROUPS = 600, 4, 30, 3
_CLEARLY = 3.0  # in log likelihood


def noise_falls_with(weights: np.ndarray, design: np.ndarray, y: np.ndarray) -> bool:
    """Whether variances in proportion to 1/weight beat equal ones, by restricted likelihood."""
    some = _some_rows(len(y))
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


def noise_falls_within_groups(weights: np.ndarray, design: np.ndarray, y: np.ndarray) -> bool:
    """The same for a few regressions, fitted by EM, as the gaps between groups hide the noise."""
    some = _some_rows(len(y), _EM_ROWS)
    weights, design, y = weights[some] / weights.max(), design[some], y[some]
    if weights.min() > 1 - 1e-9:
        return False
    basis = _telling_columns(design, y)
    # Opposite slopes cancel in one regression, but fan its residuals out.
    squares = (y - basis @ (basis.T @ y)) ** 2
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    fanning = np.argsort(-(squares - squares.mean()) @ centred**2)[:2]
    basis = np.column_stack([basis, centred[:, fanning] / len(y) ** 0.5])
    counts = range(1, min(_MOST_GROUPS, len(y) // (5 * basis.shape[1])) + 1)
    falling, equal = (
        max((_mixture_score(basis, y, precisions, groups) for groups in counts), default=0.0)
        for precisions in (weights, np.ones(len(y)))
    )
    return falling > equal + _CLEARLY


def _mixture_score(basis: np.ndarray, y: np.ndarray, precisions: np.ndarray, groups: int) -> float:
    """Minus half the BIC of so many regressions with one noise, at the best of a few starts."""
    rows, width = basis.shape
    shares = np.random.default_rng(0).dirichlet(np.full(groups, 0.3), (_EM_STARTS, rows)).mT
    for _ in range(_EM_STEPS):  # arrays are (start, group, row)
        weighted = (shares * precisions)[:, :, None] * basis.T
        gram = weighted @ basis + 1e-9 * precisions.mean() * np.eye(width)
        squares = (
            precisions * (y - (basis @ np.linalg.solve(gram, weighted @ y[:, None]))[..., 0]) ** 2
        )
        noise = np.sum(shares * squares, axis=(1, 2), keepdims=True) / rows + 1e-300
        joint = np.log(shares.mean(axis=2, keepdims=True) + 1e-300)
        joint = joint + (np.log(precisions / noise) - squares / noise) / 2
        each = logsumexp(joint, axis=1, keepdims=True)
        shares = np.exp(joint - each)
    return float(each.sum(axis=2).max() - groups * (width + 1) * np.log(rows) / 2)


def are_informative(
    weights: np.ndarray, design: np.ndarray, y: np.ndarray, subject: np.ndarray | None = None
) -> bool:
    """Whether heavy rows follow another regression than light ones (DuMouchel and Duncan 1983).

    Each column's product with the weights gets a score test. Its variance is a sandwich, by
    `subject`, since the residuals of hidden groups are far from normal.
    """
    some = _some_rows(len(y))
    logs, design, y = np.log(weights[some]), design[some], y[some]
    if np.ptp(logs) < 1e-9:
        return False
    basis = _telling_columns(design, y)
    centred = np.column_stack([design[:, 0], design[:, 1:] - design[:, 1:].mean(axis=0)])
    products = (logs - logs.mean())[:, None] * centred
    left = products - basis @ (basis.T @ products)
    left *= np.sum(left**2, axis=0) > 1e-12 * np.sum(products**2, axis=0)  # else it is rounding
    terms = left * (y - basis @ (basis.T @ y))[:, None]
    if subject is not None:
        terms = Members(subject[some]).totals(terms)
    slopes = terms.shape[1] - 1
    levels = LEVEL / 2 / np.append(1, np.full(slopes, slopes))  # half for the intercept
    return bool(np.any(terms.sum(axis=0) ** 2 > ndtri(levels / 2) ** 2 * np.sum(terms**2, axis=0)))


def _some_rows(rows: int, most: int = _MOST_ROWS) -> np.ndarray:
    return np.linspace(0, rows - 1, min(rows, most)).astype(int)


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
