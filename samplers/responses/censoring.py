"""The unseen values of a censored response with normal noise.

`side` is 1 where y is a lower bound, -1 where it is an upper one, and else 0. Arrays broadcast.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, log_ndtr, ndtri

from dpm_shrink.samplers.numerics import random

FAR = 30.0  # standard deviations, beyond which a tail's mass is near to underflowing


def with_tails(y: Array, side: Array, linear: Array, noise: Array, log_density: Array) -> Array:
    """The log density, or for a censored row its tail's log mass."""
    inside = side * (linear - y) * lax.rsqrt(noise)
    return jnp.where(side == 0, log_density, log_ndtr(inside, series_order=6))


def uncensored(key: random.Key, y: Array, side: Array, linear: Array, noise: Array) -> Array:
    """y, with a draw from its tail where it is censored."""
    sd = jnp.sqrt(noise)
    beyond = normal_above(key, side * (y - linear) / sd)
    return jnp.where(side == 0, y, linear + side * sd * beyond)


def normal_above(key: random.Key, bound: Array) -> Array:
    """Standard normal draws above their bounds, by inverting the distribution function."""
    uniform = random.uniform(key, bound.shape)
    near = -ndtri(uniform * erfc(jnp.minimum(bound, FAR) / 2**0.5) / 2)

    def with_far() -> Array:
        # The tail's mass is φ(z)/z times this series, to rounding. Each round gains three digits.
        def log_factor(z: Array) -> Array:
            terms = jnp.array([10395.0, -945, 105, -15, 3, -1, 1])
            return jnp.log(jnp.polyval(terms, 1 / z**2) / z)

        start = jnp.maximum(bound, FAR)
        goal = start**2 - 2 * (jnp.log(uniform) + log_factor(start))
        far = lax.fori_loop(0, 6, lambda _, z: jnp.sqrt(goal + 2 * log_factor(z)), start)
        return jnp.where(bound > FAR, far, near)

    return lax.cond((bound > FAR).any(), with_far, lambda: near)
