"""A response that holds one value exactly, with a chance that follows the covariates."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import expit

from dpm_shrink.models.stored import Given

from .defined.response import Defined
from .extended import Extended
from .spread import FLOOR

MASS = "mass"
_NARROW = 1e-30  # the variance of a component that stands for the point, in an interval
_NEVER = -700.0  # the linear predictor of one that does so for a count


def log_with_point(y: Any, given: Given, log_inner: Any, counted: bool, xp: Any) -> Any:
    """Elementwise. A count can reach the point by itself too, and a continuous response cannot."""
    log_chance = -xp.logaddexp(0.0, -given[MASS])
    elsewhere = log_chance - given[MASS] + log_inner
    at_point = xp.logaddexp(log_chance, elsewhere) if counted else log_chance
    return xp.where(y == given["point"], at_point, elsewhere)


class WithPoint(dist.Distribution):
    support = dist.constraints.real
    pytree_data_fields = "inner", "given"

    def __init__(self, inner: dist.Distribution, given: Given) -> None:
        self.inner, self.given = inner, {name: given[name] for name in (MASS, "point")}
        super().__init__(jnp.broadcast_shapes(inner.batch_shape, jnp.shape(given[MASS])))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        coin, own = jax.random.split(key)
        held = jax.random.logistic(coin, sample_shape + self.batch_shape) < self.given[MASS]
        return jnp.where(held, self.given["point"], self.inner.sample(own, sample_shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        inner = self.inner
        return log_with_point(value, self.given, inner.log_prob(value), inner.is_discrete, jnp)


@dataclass(frozen=True)
class PointMass(Extended):
    """A two-part model, or for a count zero inflation. The predictor is the point's log odds.

    The value is `given["point"]`. The chance is the same in every cluster, so the rows that hold
    the value are no group.
    """

    adds = MASS

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return WithPoint(self.inner.distribution(linear, given), given)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        chance = expit(given[MASS])
        return chance * given["point"] + (1 - chance) * self.inner.mean(linear, given)

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        log_inner = self.inner.log_density(y, linear, given)
        return log_with_point(y, given, log_inner, self.discrete, np)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """Roughly: a row at the point is taken to say nothing."""
        score, information = self.inner.derivatives(y, linear, given, xp)
        return score * (y != given["point"]), information * (y != given["point"])

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        held = rng.logistic(size=linear.shape) < given[MASS]
        return np.where(held, given["point"], self.inner.draw(rng, linear, given))

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """The point is one more component of the inner response's mixture."""
        point, held = given["point"], weights * expit(given[MASS])
        if isinstance(plain := self.plain, Defined):  # which has no component that is a point
            given = self.spreading.scaled(linear, given) if self.spreading else given
            share, ends = held.sum(axis=1, keepdims=True), np.array([tail, 1 - tail])
            levels = np.hstack([ends - share, ends + 0 * share]) / np.maximum(1 - share, 1e-300)
            found = plain.quantiles(weights - held + 1e-300, linear, given, levels, tail)
            return np.clip(point, *np.hsplit(found, 2))
        values = dict.fromkeys(self.in_units, 0.0) | {"noise": _NARROW, FLOOR: 0.0}

        def extended(own: Any, last: Any = None) -> np.ndarray:
            own = np.broadcast_to(own, (*np.shape(own)[:-1], linear.shape[1]))
            last = np.broadcast_to(own[..., :1] if last is None else last, own[..., :1].shape)
            return np.concatenate([own, last], axis=-1)

        bounds = self.inner.interval(
            extended(weights - held, held.sum(axis=1, keepdims=True)),
            extended(linear, point if self.has_units else _NEVER),
            {name: extended(own, values.get(name)) for name, own in given.items()},
            tail,
        )
        return np.where(abs(bounds - point) < 1e-12, point, bounds)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return self.inner.blurred(linear, variance, given)
