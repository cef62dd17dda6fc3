"""The Metropolis step that makes a move exact where the working response only stands in for y.

The move must be reversible under the working response. Its outcome is then a proposal, which is
judged by the working response's `misfit` alone.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.state import Working

Outcome = TypeVar("Outcome")


def corrected(
    key: random.Key,
    working: Working,
    before: Outcome,
    after: Outcome,
    residual: Callable[[Outcome], Array],
) -> Outcome:
    if working.misfit is None:
        return after
    gain = working.misfit(residual(after)) - working.misfit(residual(before))
    return either(key, gain.sum(), before, after)


def either(key: random.Key, log_ratio: Array, before: Outcome, after: Outcome) -> Outcome:
    """By Metropolis's rule, along the first axis if there are many ratios. A NaN is passed on."""
    refused = log_ratio <= -random.exponential(random.fold(key, 64), log_ratio.shape)

    def pick(old: Any, new: Any) -> Array:
        return jnp.where(refused, jnp.transpose(old), jnp.transpose(new)).T

    return jax.tree.map(pick, before, after)
