"""Numbers and lists as plain text shows them."""

import numpy as np

POINTS = 0.5, 0.05, 0.95


def plain(value: float) -> str:
    if value == 0:
        return "0"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}"


def estimate(draws: np.ndarray) -> str:
    """The median and a 90% interval."""
    return "{} [{}, {}]".format(*map(plain, np.quantile(draws, POINTS)))
