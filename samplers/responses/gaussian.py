"""A response with normal noise, which is its own working response unless it is censored."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models import series
from dpm_shrink.models.axes import Own
from dpm_shrink.models.responses.gaussian import Gaussian
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel, ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random

from .censoring import uncensored, with_tails


@dataclass(frozen=True)
class GaussianKernel(Gaussian, ResponseKernel):
    noise: NoiseKernel

    def is_fixed(self, data: Data) -> bool:
        return data.row_data.censored is None

    def tail_variance(self, given: Given) -> Array:
        """The variance of the normal whose tail a censored row lies in."""
        return given["noise"]

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        found = self.log_uncensored(y - linear, given, jnp, series.log)
        if "censored" not in given:
            return found
        return with_tails(y, given["censored"], linear, self.tail_variance(given), found)

    def information(self, y: Array, linear: Array, given: Given) -> Array:
        return 1 / given["noise"]

    def completed(self, key: random.Key, y: Array, linear: Array, given: Given) -> Array:
        """(rows,) y, with each censored value drawn from its tail."""
        if "censored" not in given:
            return y
        return uncensored(key, y, given["censored"], linear, self.tail_variance(given))

    def working(
        self, key: random.Key, data: Data, own: Own, linear: Array, given: Given, tuning: Any
    ) -> tuple[Own, Working]:
        y, rows = self.completed(key, data.y, linear, given), data.row_data
        weight = data.weighted(jnp.ones_like(y) if rows.precisions is None else rows.precisions)
        return own, Working(y, weight, rows.weights)
