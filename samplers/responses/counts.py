"""Counts, through a Gaussian surrogate whose cost does not grow with the count."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import ROW
from dpm_shrink.models.responses.binomial import Binomial
from dpm_shrink.models.responses.counts import Counts
from dpm_shrink.models.responses.poisson import Poisson
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel, ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random

from .tuning import FARTHEST, tuned_surrogate


class Surrogate(NamedTuple):
    curvature: Annotated[Any, ROW]  # 0 before the first sweep
    dispersion: Any = None  # a negative binomial's


@dataclass(frozen=True)
class CountKernel(Counts, ResponseKernel):
    noise: NoiseKernel

    def augments(self, data: Data) -> bool:
        return False

    def start(self, data: Data) -> Surrogate:
        return Surrogate(None if self.augments(data) else np.zeros(len(data.y)))

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return self.log_kernel(y, linear, given, jnp) + self.log_constant(y, given, jnp)

    def log_varying(self, y: Array, linear: Array, given: Given) -> Array:
        """What a corrected move can change of it."""
        return self.log_kernel(y, linear, given, jnp)

    def working(
        self, key: random.Key, data: Data, own: Surrogate, linear: Array, given: Given, tuning: Any
    ) -> tuple[Surrogate, Working]:
        alone = self.linearised(data.y, given.get("trials"), jnp)
        highest = jnp.max(alone, where=data.real, initial=0.0) + FARTHEST
        present = jnp.where(tuning, jnp.minimum(linear, highest), linear)
        curvature, working = tuned_surrogate(
            key, self, data, given, present, alone, own.curvature, tuning, self.log_varying
        )
        return own._replace(curvature=curvature), working


@dataclass(frozen=True)
class BinomialKernel(Binomial, CountKernel):
    noise: NoiseKernel


@dataclass(frozen=True)
class PoissonKernel(Poisson, CountKernel):
    noise: NoiseKernel
