"""The scales of blocks of coefficients, given those coefficients. Arrays are (blocks,)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models.terms.smooth import capped
from dpm_shrink.samplers.numerics import random

from .metropolis import metropolis

WALKS = 5


def log_half_cauchy(scales: Array) -> Array:
    """The log density of log s for a standard half-Cauchy s, up to a constant."""
    return series.log(abs(scales) / (1 + scales**2))


def walked_scales(
    key: random.Key,
    scales: Array,
    squares: Array,
    sizes: Array,
    scaled: Array,
    slab: Any,
    log_prior: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """After random walks on each log s that is `scaled`, and with their Metropolis counts.

    The target is `log_prior`(s) - size log g - squares / 2g², where g is s under the slab's cap,
    and `squares` is the sum of the block's squared coefficients.
    """

    def log_conditional(scales: Array) -> Array:
        variance = capped(scales, slab) ** 2
        return log_prior(scales) - (sizes * series.log(variance) + squares / variance) / 2

    def walk(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (scales, counts), (move, accept) = carry, random.split(random.fold(key, number))
        step = 2.0 * random.normal(move, scales.shape) / jnp.sqrt(jnp.maximum(sizes, 1))
        proposed = scales * jnp.exp(scaled * step)
        decision = metropolis(accept, log_conditional(proposed) - log_conditional(scales))
        return decision.pick(scales, proposed), counts + decision.counts(scaled)

    return lax.fori_loop(0, WALKS, walk, (scales, jnp.zeros(3, jnp.int32)))
