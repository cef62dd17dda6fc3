"""Quantiles of a mixture of any defined distributions, from a draw of each of many components."""

import numpy as np

from .definition import Definition
from .traits import traits


def of_equal_weights(
    definition: Definition, eta: np.ndarray, values: list[np.ndarray], levels: np.ndarray
) -> np.ndarray:
    """A distribution function is used to search among the sorted draws, and then between two."""
    known, count = traits(definition), eta.shape[1]
    # Every row has the same seeds, so that its result does not depend on the others.
    draws = np.sort(definition.evaluate("draw", values, eta, np.arange(count)), axis=1)

    def drawn(places: np.ndarray) -> np.ndarray:
        return np.take_along_axis(draws, places.clip(0, count - 1), 1)

    if not known.has_cdf:
        return drawn(np.ceil(levels * count).astype(int) - 1)
    low, high = np.full(levels.shape, -1), np.full(levels.shape, count - 1)
    under, over = np.zeros(levels.shape), np.ones(levels.shape)
    by_level = [value[:, None] for value in values]
    while (open_ := high - low > 1).any():
        middle = (low + high) // 2
        each = definition.evaluate("at_most", by_level, eta[:, None], drawn(middle)[..., None])
        mass = np.nanmean(each, axis=2)
        short, enough = open_ & (mass < levels), open_ & ~(mass < levels)
        low, under = np.where(short, middle, low), np.where(short, mass, under)
        high, over = np.where(enough, middle, high), np.where(enough, mass, over)
    if known.discrete:
        return drawn(high)
    share = ((levels - under) / np.maximum(over - under, 1e-300)).clip(0, 1)
    return drawn(low) + share * (drawn(high) - drawn(low))
