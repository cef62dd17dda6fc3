"""Logistic regression as weighted Gaussian regression, given Pólya-Gamma weights."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models import series
from dpm_shrink.samplers.core.state import Working
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.polya_gamma import polya_gamma


def log_sigmoid(logits: Array) -> Array:
    return jnp.minimum(logits, 0) - series.log(1 + jnp.exp(-abs(logits)))


def augmented(key: random.Key, y: Array, logits: Array) -> Working:
    """Given ω ~ PG(1, logits), (y - ½)/ω is N(logits, 1/ω) (Polson, Scott and Windle 2013)."""
    weight = polya_gamma(key, logits)
    return Working((y - 0.5) / weight, weight)
