"""Costs and durations: positive, with an sd in proportion to the mean."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from .definition import Definition


def _gamma(eta: Array, shape: Array) -> dist.Distribution:
    """With mean exp η, and variance mean² / shape."""
    return dist.Gamma(shape, shape * jnp.exp(-jnp.clip(eta, -200, 200)))


GAMMA = Definition("gamma", _gamma, {"shape": dist.LogNormal(1.0, 2.0)}, precision="shape")
