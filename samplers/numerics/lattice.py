"""Exact one-dimensional updates from a vectorised log density, with no loop.

Lay an evenly spaced lattice through the current value, with the current value at a uniformly
random place in it, and draw a point in proportion to its density. Every point of the lattice
would have laid it with the same probability, so this is a Gibbs step. Values that are drawn
separately need separate places: with one place for all, they would rise and fall together.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import random

FINE = 16  # points, where the density is cheap
REFRESH = 0.1  # the share of reflections that are plain draws instead
FARTHEST = 2.0**-44  # a tail's mass. Beyond it, a sum's rounding would choose the point


def offsets(key: random.Key, points: int, spacing: Array | float, leaps: bool = True) -> Array:
    """(..., points) a lattice through 0 for each of the (...) spacings.

    The spacing is jittered, since no one value suits every posterior.
    """
    place, stretch = random.split(key)
    steps = jnp.arange(points) - random.below(place, points, jnp.shape(spacing))[..., None]
    jitter = random.uniform(stretch)
    leap = jnp.where((jitter > 0.92) & leaps, 8.0, 1.0)  # to get out of a far tail
    return steps * jnp.asarray(spacing)[..., None] * jnp.exp(jitter - 0.5) * leap


def reflect(key: random.Key, lattice: Array, before: Array, after: Array) -> Array:
    """Overrelax: from quantile u of the log density `before`, go to quantile 1 - u of `after`.

    The two differ when they are conditional on a value that has just been reflected itself.
    `lattice` holds the offsets. All three are (..., points), as is the result, which is one-hot,
    or NaN if any density is.
    """
    within, refresh = random.split(key)
    points = jnp.arange(after.shape[-1])
    u = random.uniform(within, (*after.shape[:-1], 1))
    share = jnp.where(lattice == 0, u, lattice < 0)
    mirrored = 1 - jnp.sum(share * jax.nn.softmax(before), axis=-1, keepdims=True)
    # Reflection alone would carry a start in one tail to the other and back for ever.
    is_refreshed = random.uniform(refresh) < REFRESH
    quantile = jnp.where(is_refreshed, u, mirrored.clip(FARTHEST, 1 - FARTHEST))
    below = jax.nn.softmax(after) @ np.triu(np.ones((len(points), len(points))))
    index = jnp.sum((below < quantile * below[..., -1:])[..., :-1], axis=-1, keepdims=True)
    return (points == index) + 0 * (quantile + below[..., -1:])


def choose(key: random.Key, log_density: Array, values: Array) -> Array:
    """(...) one of the (..., points) `values`, drawn in proportion to exp(`log_density`).

    The two broadcast. The result is NaN if any density is, so that it is not hidden.
    """
    index = random.categorical(key, log_density)[..., None]
    chosen = jnp.sum(jnp.where(jnp.arange(values.shape[-1]) == index, values, 0.0), axis=-1)
    return jnp.where(jnp.isnan(log_density).any(axis=-1), jnp.nan, chosen)


def update_positive(
    key: random.Key, value: Array, log_density: Callable[[Array], Array], spacing: Array | float
) -> Array:
    """Update a positive value, given the density of its logarithm as a function of the value.

    `value` is (...), each element updated separately, and `spacing` broadcasts to it. `log_density`
    is called on (..., FINE) candidates.
    """
    lay, pick = random.split(key)
    candidates = value[..., None] * jnp.exp(offsets(lay, FINE, jnp.full(value.shape, spacing)))
    return choose(pick, log_density(candidates), candidates)
