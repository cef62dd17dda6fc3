"""A response with normal noise, which is its own working response unless it is censored."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, ndtri

from dpm_shrink.models.axes import Own
from dpm_shrink.models.responses.gaussian import Gaussian
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random

FAR = 30.0  # standard deviations, beyond which a tail's mass is near to underflowing


class GaussianKernel(Gaussian, ResponseKernel):
    def is_fixed(self, data: Data) -> bool:
        return data.row_data.censored is None

    def tail_moments(self, linear: Array, given: Given) -> tuple[Array, Array]:
        """The mean and variance of the normal in whose tail a censored row lies."""
        return linear, given["noise"]

    def completed(self, key: random.Key, y: Array, linear: Array, given: Given) -> Array:
        """(rows,) y, with each censored value drawn from its tail."""
        if "censored" not in given:
            return y
        side, (mean, variance) = given["censored"], self.tail_moments(linear, given)
        sd = jnp.sqrt(variance)
        return jnp.where(side == 0, y, mean + side * sd * normal_above(key, side * (y - mean) / sd))

    def working(
        self, key: random.Key, data: Data, own: Own, linear: Array, given: Given, tuning: Any
    ) -> tuple[Own, Working]:
        y, rows = self.completed(key, data.y, linear, given), data.row_data
        weight = data.weighted(jnp.ones_like(y) if rows.precisions is None else rows.precisions)
        return own, Working(y, weight, rows.weights)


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
