"""Quantiles of mixtures: exact for symmetric components, and for others a way to thin them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

_TOLERANCE = 1e-9  # on the probit scale
_MOST_STEPS = 2500  # enough to bisect the whole range of floats
_STRATA, _PER_TAIL = 200, 20  # components that stand for a row's mixture: at least, and in a tail


class Standard(NamedTuple):
    """The components' distributions at mean 0 and scale 1, where they are not normal."""

    quantiles: np.ndarray  # at the tail that is asked for. It broadcasts to (rows, component)
    # Of values, with their rows and components: the matching normal quantiles, and their slopes.
    scores: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    doubt: np.ndarray | float = 0.0  # the most by which the `quantiles` may be out


def strata_for(tail: float) -> int:
    return max(_STRATA, int(_PER_TAIL / tail))


def evenly_spread(weights: np.ndarray, linear: np.ndarray, count: int) -> np.ndarray:
    """(rows, count) components of equal weight, at evenly spaced quantiles of `linear`."""
    order = np.argsort(linear, axis=1)
    edges = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    spots = (np.arange(count) + 0.5) / count * edges[:, -1:]
    return np.take_along_axis(order, np.array([*map(np.searchsorted, edges, spots)]), 1)


def mixture_interval(
    weights: np.ndarray,
    means: np.ndarray,
    sds: np.ndarray,
    tail: float,
    standard: Standard | None = None,
) -> np.ndarray:
    """(rows, 2) the quantiles that leave `tail` on either side. Shapes are `lower_quantile`'s."""
    ends = [sign * lower_quantile(weights, sign * means, sds, tail, standard) for sign in (1, -1)]
    return np.column_stack(ends)


def lower_quantile(
    weights: np.ndarray,
    means: np.ndarray,
    sds: np.ndarray,
    tail: float,
    standard: Standard | None = None,
) -> np.ndarray:
    """(rows,) from weights and means (rows, component), and sds that broadcast to those.

    Newton's method on the probit of the distribution function, which is linear for one normal,
    within a bracket. Each row stops on its own, so no row's result depends on another's.
    """
    row, component = np.nonzero(weights > 1e-10 * tail / weights.shape[1])
    counts = np.bincount(row, minlength=len(weights))
    weight, mean = weights[row, component], means[row, component]
    sd = np.broadcast_to(sds, weights.shape)[row, component]
    goal, first = ndtri(tail), np.cumsum(counts) - counts
    # The mixture's quantile lies among its components'.
    place, doubt = (goal, 0.0) if standard is None else (standard.quantiles, standard.doubt)
    own, reach = ((sds * v + np.zeros_like(means))[row, component] for v in (place, doubt))
    own += mean
    low, high = np.minimum.reduceat(own - reach, first), np.maximum.reduceat(own + reach, first)
    at = np.clip(np.add.reduceat(weight * own, first), low, high)
    found, active, last_step = at.copy(), np.arange(len(at)), high - low

    for _ in range(_MOST_STEPS):
        z = (np.repeat(at, counts) - mean) / sd
        z, slope = (z, 1.0) if standard is None else standard.scores(z, row, component)
        probit = ndtri(np.minimum(np.add.reduceat(weight * ndtr(z), first), 1.0))
        density = np.add.reduceat(weight / sd * slope * np.exp(-z * z / 2), first)
        low, high = np.where(probit < goal, at, low), np.where(probit < goal, high, at)
        middle = (low + high) / 2
        found[active] = at
        going = (abs(probit - goal) > _TOLERANCE) & (low < middle) & (middle < high)
        if not going.any():
            break
        with np.errstate(all="ignore"):  # a flat stretch gives no step, and is bisected
            step = (goal - probit) * np.exp(-probit * probit / 2) / density
            sound = (low < at + step) & (at + step < high) & (abs(step) <= last_step / 2)
        moved = np.where(sound, at + step, middle)
        at, last_step = moved, abs(moved - at)
        if not going.all():
            kept = np.repeat(going, counts)
            weight, mean, sd = weight[kept], mean[kept], sd[kept]
            row, component = row[kept], component[kept]
            at, low, high, last_step = at[going], low[going], high[going], last_step[going]
            active, counts = active[going], counts[going]
            first = np.cumsum(counts) - counts
    return found
