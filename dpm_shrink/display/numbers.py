"""Numbers and lists as a description shows them."""

from collections.abc import Sequence

import numpy as np

from dpm_shrink.support.text import joined

POINTS = 0.5, 0.05, 0.95  # the median, and the ends of a 90% interval
MOST_NAMES = 6  # in one sentence


def plain(value: float) -> str:
    """Three significant digits, or all those before the point."""
    if value == 0:
        return "0"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}"


def interval(median: float, lower: float, upper: float) -> str:
    return f"{plain(median)} [{plain(lower)}, {plain(upper)}]"


def estimate(draws: np.ndarray) -> str:
    """The median and a 90% interval."""
    return interval(*np.quantile(draws, POINTS))


def some(parts: Sequence[str], where: str) -> str:
    """The first few in words, and where to find the others."""
    rest = len(parts) - MOST_NAMES
    return joined(parts if rest <= 0 else [*parts[:MOST_NAMES], f"{rest} more in {where}"])
