"""Small dense regressions whose coefficients are standard normal a priori.

`columns` is (coefficients, rows), already multiplied by the prior's standard deviations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import random, series
from .gaussian import cholesky_plus_identity, solve

NEWTON_STEPS = 8


class Normal(NamedTuple):
    """With precision factor @ factor.T, and mean factor⁻ᵀ half."""

    factor: Array
    half: Array

    @staticmethod
    def given(gram: Array, pull: Array) -> "Normal":
        """The posterior for the log likelihood pull @ u - u @ gram @ u / 2."""
        factor = cholesky_plus_identity(gram)
        return Normal(factor, solve(factor, pull[:, None])[:, 0])

    def at(self, standard: Array | float) -> Array:
        return solve(self.factor, (self.half + standard)[:, None], True)[:, 0]

    def draw(self, key: random.Key, places: Array | None = None) -> Array:
        return self.at(random.normal(key, self.half.shape, places))

    def log_root_det(self) -> Array:
        return jnp.log(jnp.diagonal(self.factor)).sum()

    def log_evidence(self) -> Array:
        """The log of that likelihood's mean under the prior."""
        return self.half @ self.half / 2 - self.log_root_det()


def fit(columns: Array, weight: Array, weighted_target: Array) -> Normal:
    return Normal.given((columns * weight) @ columns.T, columns @ weighted_target)


def log_sigmoid(logits: Array) -> Array:
    return jnp.minimum(logits, 0) - series.log(1 + jnp.exp(-abs(logits)))


def newton_weights(logits: Array, share: Array) -> tuple[Array, Array]:
    """The weight and weighted target whose fit is a Newton step of logistic regression."""
    chance = jax.nn.sigmoid(logits)
    weight = chance * (1 - chance)
    return weight, weight * logits + share - chance


def laplace(columns: Array, offset: Array, taken: Array, counted: Array) -> Normal:
    """About the posterior of a logistic regression of `taken` on the rows that are `counted`."""

    def step(_: int, found: Normal) -> Normal:
        weight, target = newton_weights(offset + found.at(0.0) @ columns, taken)
        return fit(columns, counted * weight, counted * (target - weight * offset))

    size = len(columns)
    return lax.fori_loop(0, NEWTON_STEPS, step, Normal(jnp.eye(size), jnp.zeros(size)))


def accepts(key: random.Key, log_ratio: Array) -> Array:
    """Metropolis's rule, element by element."""
    return -random.exponential(key, log_ratio.shape) < log_ratio
