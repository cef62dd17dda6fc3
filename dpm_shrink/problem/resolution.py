"""How finely a column is recorded, as a variance. Ties would otherwise collapse a cluster's."""

import numpy as np

LEAST_SHARE = 1e-10  # of a column's variance: below it, float64 sums of squares are noise
FINEST = 1e-12  # the least noise, over the size of the response, that residuals resolve
CLEARANCE = 1e-4  # a floor that is this share of the noise's variance has no effect on it
SPARE_ROWS = 5  # the fewest from which to judge a line's residuals


def response_floor(y: np.ndarray, design: np.ndarray) -> float:
    """The least noise variance: that of rounding `y`, unless one line fits more closely than that.

    A tie or two would otherwise pass for rounding, and hold up the noise of a very precise fit.
    """
    floor, left = _column_floor(y), left_by_a_line(y, design)
    if left <= (FINEST / 100) ** 2 * np.mean(y**2):  # an exact fit has no noise to find
        return floor
    if left < floor / 2 or CLEARANCE * left < LEAST_SHARE * y.var():
        return min(floor, CLEARANCE * left)
    return floor


def left_by_a_line(y: np.ndarray, design: np.ndarray) -> float:
    """The residual variance of least squares on some of the rows; infinite if they are too few."""
    rows, columns = design.shape
    if rows < columns + SPARE_ROWS:
        return np.inf
    some = np.linspace(0, rows - 1, min(rows, 2 * columns + 500)).astype(int)
    basis = np.linalg.qr(design[some])[0]
    residuals = y[some] - basis @ (y[some] @ basis)
    return float(residuals @ residuals) / (len(some) - columns)


def _column_floor(values: np.ndarray) -> float:
    """h²/12 for values with ties, where h is a typical small gap between distinct values."""
    gaps, _ = _distinct(values)
    rounding = _step(gaps) ** 2 / 12 if 0 < len(gaps) < len(values) - 1 else 0.0
    return max(rounding, LEAST_SHARE * (float(values.var()) or 1.0))


def covariate_floor(values: np.ndarray) -> float:
    """The least variance of a covariate in a cluster, from its observed values.

    It is that of rounding, or more where values repeat for another reason.

    Rounding fills neighbouring steps of a grid. A value that repeats with none next to it is a
    design point, a date's index or the like: one observation of where x lies, not many. To that
    extent the column is known only to Scott's kernel bandwidth of its distinct values.
    """
    gaps, counts = _distinct(values)
    if len(gaps) == 0:
        return _column_floor(values)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    # On a grid the nearest value is one step away, or else at least two.
    repeats = np.sum(counts - 1, where=nearest > 1.6 * _step(gaps)) / len(values)
    return max(_column_floor(values), float(repeats * values.var() * len(counts) ** -0.4))


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gaps between distinct values, and how often each value occurs."""
    gaps = np.diff(np.sort(values))
    ends = np.flatnonzero(gaps > 1e-9 * gaps.sum())
    return gaps[ends], np.diff(ends, prepend=-1, append=len(values) - 1)


def _step(gaps: np.ndarray) -> float:
    return float(np.quantile(gaps, 0.25, method="lower"))
