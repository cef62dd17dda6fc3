"""Shares between 0 and 1 (Ferrari and Cribari-Neto 2004)."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from .definition import Definition


def _beta(eta: Array, precision: Array) -> dist.Distribution:
    """With mean μ = logistic η, and variance μ(1 - μ) / (1 + precision)."""
    eta = jnp.clip(eta, -200, 200)
    return dist.Beta(precision * jax.nn.sigmoid(eta), precision * jax.nn.sigmoid(-eta))


BETA = Definition("beta", _beta, {"precision": dist.LogNormal(2.5, 2.0)}, precision="precision")
