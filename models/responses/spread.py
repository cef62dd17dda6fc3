"""Noise whose scale follows the covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from dpm_shrink.models.parts import namespace
from dpm_shrink.models.stored import Given

from .extended import Extended

SPREAD = "spread"


@dataclass(frozen=True)
class Spread(Extended):
    """The inner response's noise, times the exponential of a predictor. The mean stays put."""

    adds = SPREAD

    def scaled(self, given: Given) -> Given:
        """The inner response's parameters in each row."""
        factor = namespace(given[SPREAD]).exp(given[SPREAD])
        lengths = {name: given[name] * factor for name in self.in_units}
        return {**given, **lengths, "noise": given["noise"] * factor**2}

    def distribution(self, linear: Array, given: Given) -> Distribution:
        return self.inner.distribution(linear, self.scaled(given))

    def log_prob(self, y: Array, linear: Array, given: Given, powers: Array | None) -> Array:
        return self.inner.log_prob(y, linear, self.scaled(given), powers)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.inner.mean(linear, given)

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.inner.log_density(y, linear, self.scaled(given))

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        return self.inner.derivatives(y, linear, self.scaled(given), xp)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.inner.draw(rng, linear, self.scaled(given))

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        return self.inner.interval(weights, linear, self.scaled(given), tail)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return self.inner.blurred(linear, variance * np.exp(-2 * given[SPREAD]), given)
