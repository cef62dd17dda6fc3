"""Pólya-gamma variables for a binary response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from dpm_shrink.models.responses.bernoulli import Bernoulli
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.polya_gamma import polya_gamma
from dpm_shrink.samplers.state import Data, Seen, State, Working

from .counts import BinomialKernel


@dataclass(frozen=True)
class BernoulliKernel(Bernoulli, BinomialKernel):
    """Given ω ~ PG(1, linear), (y - ½)/ω is N(linear, 1/ω) (Polson, Scott and Windle 2013).

    A weighted row would need another shape of ω, so with weights it is sampled as a count.
    """

    def augments(self, data: Data) -> bool:
        return data.known.weights is None

    def log_likelihood(self, seen: Seen, linear: Array, noise: Array, shape: Any) -> Array:
        return jax.nn.log_sigmoid((2 * seen.y - 1) * linear)

    def working(
        self, key: random.Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        if not self.augments(data):
            return super().working(key, data, state, linear, tuning)
        return state, logistic_working(key, data.y, linear())


def logistic_working(key: random.Key, y: Array, logits: Array) -> Working:
    weight = polya_gamma(key, logits)
    return Working((y - 0.5) / weight, weight)
