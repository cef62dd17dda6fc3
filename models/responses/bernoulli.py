"""A response with two values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import expit, log_expit

from dpm_shrink.models.stored import Given

from .binomial import Binomial


@dataclass(frozen=True)
class Bernoulli(Binomial):
    """One trial, for which everything has a simpler form."""

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Bernoulli(logits=linear)

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return log_expit((2 * y - 1) * linear)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return rng.random(linear.shape) < expit(linear)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        chance = np.einsum("rc,rc->r", weights, expit(linear))
        return np.column_stack([1 - chance < tail, chance > tail])

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return 4 * y - 2
