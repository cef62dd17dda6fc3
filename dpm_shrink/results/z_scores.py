"""How clearly draws keep to one side of 0."""

from typing import Any

import numpy as np
from scipy.special import ndtri

FALSE_CLAIMS = 0.05  # shared among all of a fit's comparisons of one kind
TAIL = 0.05  # with more draws than this at 0 or beyond, no difference is clear
CLEAR = 0.95  # an effect is claimed in words only if its interval of this probability leaves out 0


def is_clear(draws: np.ndarray) -> np.ndarray:
    """The one rule for a claim, along the last axis."""
    low, high = np.quantile(draws, [(1 - CLEAR) / 2, (1 + CLEAR) / 2], axis=-1)
    return (low > 0) | (high < 0)


def z_score(draws: np.ndarray) -> np.ndarray:
    """The median's distance from 0 in standard deviations, along the last axis.

    The draws are too few to count a small tail. So the unit is the sd of a normal with the same
    median and the same 5% point on the side of 0.
    """
    low, median, high = np.quantile(draws, [TAIL, 0.5, 1 - TAIL], axis=-1)
    sd = np.where(median > 0, median - low, high - median) / -ndtri(TAIL)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(median == 0, 0.0, abs(median) / sd)


def least_z_score(comparisons: Any) -> Any:
    """By Bonferroni's rule."""
    return -ndtri(FALSE_CLAIMS / 2 / comparisons)
