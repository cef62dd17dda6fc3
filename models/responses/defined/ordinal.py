"""Ratings, by the cumulative logit of McCullagh (1980)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.nn import log_sigmoid, sigmoid

from .definition import Definition

_BEYOND = 1e4  # the cutpoints below the first level and above the last


class CumulativeLogit(dist.Distribution):
    """P(y ≤ scores[k]) = logistic(cutpoints[k] - η), for a scalar η."""

    support = dist.constraints.integer_greater_than(-(2**53))

    def __init__(self, eta: Array, cutpoints: Array, scores: np.ndarray) -> None:
        self.eta, self.cutpoints, self.scores = eta, cutpoints, scores
        super().__init__()

    def _around(self, value: Any) -> tuple[Array, Array]:
        edges = jnp.pad(self.cutpoints, 1, constant_values=(-_BEYOND, _BEYOND))
        level = jnp.sum(value > self.scores[:-1])
        return edges[level], edges[level + 1]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        low, high = self._around(value)
        found = log_sigmoid(high - self.eta) + log_sigmoid(self.eta - low)
        found += jnp.log(-jnp.expm1(low - high))
        return jnp.where(jnp.any(value == self.scores), found, -jnp.inf)

    def cdf(self, value: Any) -> Array:
        return sigmoid(self._around(value)[1] - self.eta)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        latent = self.eta + jax.random.logistic(key, (*sample_shape, 1))
        return self.scores[0] + (latent > self.cutpoints) @ np.diff(self.scores)

    @property
    def mean(self) -> Array:
        return self.scores[0] + sigmoid(self.eta - self.cutpoints) @ np.diff(self.scores)


def ordinal(scores: tuple[float, ...], anchor: int) -> Definition:
    """Cutpoint `anchor` is 0, since the clusters have intercepts. Amid the rows, it mixes best."""
    count = len(scores) - 1
    sums = np.tri(count, count - 1, -1)
    sums -= sums[anchor]

    def distribution(eta: Array, gaps: Any = np.zeros(0)) -> dist.Distribution:  # noqa: B008
        return CumulativeLogit(eta, jnp.asarray(sums @ gaps), np.array(scores))

    priors = {"gaps": dist.LogNormal(0.0, 1.0).expand((count - 1,))} if count > 1 else {}
    name = f"ordinal {scores} {anchor}"
    return Definition(name, distribution, priors, derived=lambda gaps: {"cutpoints": gaps @ sums.T})
