"""Small dense regressions whose coefficients are standard normal a priori.

`columns` is (coefficients, rows), already multiplied by the prior's standard deviations.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.numerics import random

from .gaussian import cholesky_plus_identity, solve


class Normal(NamedTuple):
    """With precision factor @ factor.T, and mean factor⁻ᵀ half."""

    factor: Array  # (coefficients, coefficients) lower triangular
    half: Array  # (coefficients,)

    @staticmethod
    def given(gram: Array, score: Array) -> "Normal":
        """The posterior for the log likelihood score @ u - u @ gram @ u / 2.

        `gram` is (coefficients, coefficients), and `score` is (coefficients,).
        """
        factor = cholesky_plus_identity(gram)
        return Normal(factor, solve(factor, score[:, None])[:, 0])

    def at(self, standard: Array | float) -> Array:
        """The draw that these (coefficients,) standard normals give. At 0 it is the mean."""
        return solve(self.factor, (self.half + standard)[:, None], True)[:, 0]

    def draw(self, key: random.Key, places: Array | None = None) -> Array:
        return self.at(random.normal(key, self.half.shape, places))

    def log_root_det(self) -> Array:
        return jnp.log(jnp.diagonal(self.factor)).sum()

    def log_evidence(self) -> Array:
        """The log of that likelihood's mean under the prior."""
        return self.half @ self.half / 2 - self.log_root_det()


def fit(columns: Array, weight: Array, weighted_target: Array) -> Normal:
    """The posterior, given (rows,) weights and (rows,) targets times those weights."""
    return Normal.given((columns * weight) @ columns.T, columns @ weighted_target)
