"""A small, standardised part of a design, for quick checks of what an option was given."""

import numpy as np

MOST_ROWS = 20_000


def some_rows(rows: int) -> np.ndarray:
    """At random, as a stride could fall in step with a table's visits or arms."""
    if rows <= MOST_ROWS:
        return np.arange(rows)
    return np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False)


def standardised(X: np.ndarray) -> np.ndarray:
    """With mean 0 and mean square 1, or all 0 if constant. A missing cell is its column's mean."""
    seen = ~np.isnan(X)
    filled = np.where(seen, X, 0.0)
    filled /= np.maximum(np.abs(filled).max(axis=0), 1e-300)  # so that no square overflows
    centred = (filled - filled.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    spread = np.sqrt(np.mean(centred**2, axis=0))
    return centred / np.where(spread > 1e-12, spread, np.inf)
