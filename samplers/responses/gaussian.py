"""A response with normal noise. The working response is y itself, but for censored rows."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, log_ndtr, ndtri

from dpm_shrink.models.axes import PartState
from dpm_shrink.models.responses.gaussian import Gaussian
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseInputs, ResponseKernel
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

    def working(self, inputs: ResponseInputs, latent: PartState) -> tuple[PartState, Working]:
        """A row of weight w and precision c has the working weight w c, and counts as w rows."""
        key, data, linear, given, _ = inputs
        y, rows = self.completed(key, data.y, linear, given), data.row_data
        weight = data.weighted(jnp.ones_like(y) if rows.precisions is None else rows.precisions)
        return latent, Working(y, weight, rows.weights)


def normal_above(key: random.Key, bound: Array) -> Array:
    """Standard normal draws above their bounds, by inverting the distribution function."""
    uniform = random.uniform(key, bound.shape)
    near = -ndtri(uniform * erfc(jnp.minimum(bound, FAR) / 2**0.5) / 2)

    def with_far() -> Array:
        # Newton's method on the log of the tail's mass, whose slope is nearly -z.
        start = jnp.maximum(bound, FAR)
        goal = jnp.log(uniform) + log_ndtr(-start, 6)
        far = lax.fori_loop(0, 7, lambda _, z: z + (log_ndtr(-z, 6) - goal) / z, start)
        return jnp.where(bound > FAR, far, near)

    return lax.cond((bound > FAR).any(), with_far, lambda: near)
