"""A Gaussian surrogate for a response's mean, with each row's curvature learnt in warm-up.

That is done while the corrections are off, and the curvatures are then left alone.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP, gaussian_surrogate

MEMORY = 0.9  # of the curvature, from one sweep of tuning to the next
# Beyond every row's own estimate. A row of little weight can be flung further, and would then
# outweigh all others, so while nothing corrects it, it is pulled back from here.
FARTHEST = 5.0
# A row that joins a cluster where it is far more informative would stall that cluster. So no row's
# curvature is below this share of the mean, which is taken with each capped at `modest`.
LEAST_SHARE, MODEST = 0.25, 2.0


def tuned_surrogate(
    key: random.Key,
    response: ResponseKernel,
    data: Data,
    given: Given,
    linear: Array,
    alone: Array,
    before: Array,
    tuning: Any,
    log_likelihood: Callable[[Array, Array, Given], Array],
    modest: float = MODEST,
) -> tuple[Array, Working]:
    """The curvatures to keep, and the working response. Arrays are (rows,).

    `alone` is each row's own estimate of `linear`, and `before` its curvature, which is 0 at first.
    """
    fresh, of_alone = before == 0, response.information(data.y, alone, given)
    present = jnp.where(tuning & fresh, alone, linear)
    score, information = response.derivatives(data.y, present, given, jnp)

    curvature = jnp.where(fresh, of_alone, before)
    learnt = MEMORY * curvature + (1 - MEMORY) * information
    learnt = jnp.maximum(jnp.minimum(learnt, 4 * jnp.maximum(information, of_alone)), 1e-6)
    safe = jnp.maximum(jnp.maximum(learnt, information), abs(score) / (2 * LONGEST_STEP))
    curvature = jnp.where(tuning, safe, curvature)
    least = LEAST_SHARE * jnp.mean(jnp.minimum(curvature, modest), where=data.real)
    working = gaussian_surrogate(
        *(key, data, present, jnp.maximum(curvature, least + 1e-12)),
        log_likelihood=lambda linear, **own: log_likelihood(data.y, linear, {**given, **own}),
        score=lambda linear, **own: response.derivatives(data.y, linear, {**given, **own}, jnp)[0],
        tuning=tuning,
    )
    return jnp.where(tuning, learnt, before), working
