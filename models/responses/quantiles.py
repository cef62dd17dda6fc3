"""Quantiles of each row's predictive mixture.

`weights` and `linear` are (rows, component), and `levels` is (rows, k). A level of 0 or less has
the quantile -∞, and one of 1 or more has ∞. No row's result depends on another's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize.elementwise import bracket_root, find_root
from scipy.special import ndtri

# A component's distribution function at scale 1, of values with their rows and components.
StandardCdf = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_NEGLIGIBLE = 1e-10  # the share of a tail's mass that a row's skipped components can have together
_STRATA, _PER_TAIL = 200, 20  # components that stand for a row's mixture: at least, and in a tail


def strata_for(tail: float) -> int:
    """How many components `thinned` needs for quantiles that leave `tail` on one side."""
    return max(_STRATA, int(_PER_TAIL / tail))


def thinned(weights: np.ndarray, linear: np.ndarray, others: Any, count: int) -> list[np.ndarray]:
    """`count` components of equal weight, at evenly spaced quantiles of `linear`.

    Returns `linear` and each of the `others`, which broadcast to it, as (rows, count).
    """
    order = np.argsort(linear, axis=1)
    edges = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    spots = (np.arange(count) + 0.5) / count * edges[:, -1:]
    picks = np.take_along_axis(order, np.array([*map(np.searchsorted, edges, spots)]), 1)
    return [np.take_along_axis(array, picks, 1) for array in np.broadcast_arrays(linear, *others)]


def scaled_quantiles(
    weights: np.ndarray, centres: np.ndarray, scales: Any, cdf: StandardCdf, levels: np.ndarray
) -> np.ndarray:
    """(rows, k) for components that are shifted to `centres` and stretched by `scales`.

    The root is sought on the probit scale, on which one normal's distribution function is linear.
    """
    tails = abs(np.minimum(levels, 1 - levels)).min(axis=1, keepdims=True)
    counted = weights > _NEGLIGIBLE * tails / weights.shape[1]
    # Each row's components that count come first, and the columns after them are dropped.
    components = np.argsort(~counted, axis=1, kind="stable")[:, : counted.sum(axis=1).max()]
    each = np.broadcast_arrays(weights * counted, centres, scales)
    weights, centres, scales = (np.take_along_axis(values, components, 1) for values in each)

    def excess(y: np.ndarray, rows: np.ndarray, goal: np.ndarray) -> np.ndarray:
        z = (y[:, None] - centres[rows]) / scales[rows]
        mass = np.vecdot(weights[rows], cdf(z, rows[:, None], components[rows]))
        return ndtri(mass.clip(1e-300, 1 - 1e-16)) - goal

    found, inside = np.where(levels <= 0, -np.inf, np.inf), (levels > 0) & (levels < 1)
    rows, goal = np.nonzero(inside)[0], ndtri(levels[inside])
    heaviest = rows, weights.argmax(axis=1)[rows]
    guess = centres[heaviest] + goal * scales[heaviest]
    scale = np.maximum(scales[heaviest], 1e-9 * abs(guess))  # or rounding could close the bracket
    ends = bracket_root(excess, guess - scale, guess + scale, args=(rows, goal)).bracket
    found[inside] = find_root(excess, ends, args=(rows, goal), tolerances={"fatol": 1e-11}).x
    return found
