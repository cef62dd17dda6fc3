"""Pólya-gamma variables for a binary response."""

from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from dpm_shrink.models.responses.bernoulli import Bernoulli
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.regression import logistic

from .counts import BinomialKernel, Surrogate


@dataclass(frozen=True)
class BernoulliKernel(Bernoulli, BinomialKernel):
    """A row of weight w would need PG(w, ·), so with weights it takes the counts' surrogate."""

    noise: NoiseKernel

    def augments(self, data: Data) -> bool:
        return data.row_data.weights is None

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return jax.nn.log_sigmoid((2 * y - 1) * linear)

    def working(
        self, key: random.Key, data: Data, own: Surrogate, linear: Array, given: Given, tuning: Any
    ) -> tuple[Surrogate, Working]:
        if self.augments(data):
            return own, logistic.augmented(key, data.y, linear)
        return super().working(key, data, own, linear, given, tuning)
