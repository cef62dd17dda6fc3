"""A response that holds one value exactly, with a chance that follows the covariates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from dpm_shrink.models.parts import namespace
from dpm_shrink.models.stored import Blurred, Given

from .extended import Extended

MASS = "mass"


class PointMass(Extended):
    """A hurdle or two-part model, or for a count a zero-inflated one.

    y is `given["point"]` with probability logistic(given[MASS]), and else follows the inner
    response. That probability is the same in every cluster, so the rows at the point form no group.
    """

    adds = MASS

    def sample(self, key: Array, linear: Array, given: Given) -> Array:
        coin, inner_key = jax.random.split(key)
        held = jax.random.logistic(coin, linear.shape) < given[MASS]
        inner = self.inner.distribution(linear, given).sample(inner_key)
        return jnp.where(held, given["point"], inner)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        chance = expit(given[MASS])
        return chance * given["point"] + (1 - chance) * self.inner.mean(linear, given)

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        return self.with_point(y, given, self.inner.log_density(y, linear, given))

    def with_point(self, y: Any, given: Given, log_inner: Any) -> Any:
        """From the inner log density. Only a count can reach the point through that too."""
        xp = namespace(log_inner)
        log_chance = -xp.logaddexp(0.0, -given[MASS])
        elsewhere = log_chance - given[MASS] + log_inner
        at_point = xp.logaddexp(log_chance, elsewhere) if self.discrete else log_chance
        return xp.where(y == given["point"], at_point, elsewhere)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """Roughly: a row at the point is taken to say nothing."""
        score, information = self.inner.derivatives(y, linear, given, xp)
        return score * (y != given["point"]), information * (y != given["point"])

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        held = rng.logistic(size=linear.shape) < given[MASS]
        return np.where(held, given["point"], self.inner.draw(rng, linear, given))

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        """The point, clipped to between two quantiles of the inner mixture.

        With s the point's mass, those for the level q are at (q - s)/(1 - s) and q/(1 - s).
        """
        held = weights * expit(given[MASS])
        share, rest = held.sum(axis=1, keepdims=True), weights - held + 1e-300
        left = rest.sum(axis=1, keepdims=True)
        levels = np.hstack([levels - share, levels]) / left
        found = self.inner.quantiles(rest / left, linear, given, levels, tail)
        return np.clip(given["point"], *np.hsplit(found, 2))

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        return self.inner.blurred(linear, variance, given)
