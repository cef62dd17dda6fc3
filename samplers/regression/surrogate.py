"""A Gaussian surrogate for any smooth likelihood of a linear predictor η.

It is a variant of the auxiliary gradient sampler (Titsias and Papaspiliopoulos 2018). For a row
with the score g(η) and a curvature c near its information, draw z ~ N(η + g/2c, 1/4c). Were the
likelihood normal with precision c, then given z it would be exactly N(z; η, 1/2c). A move that is
reversible under that gives a proposal η', which is accepted with the ratio

    ∏ C(η') / C(η),    C(η) = p(y | η) N(z; η + g(η)/2c, 1/4c) / N(z; η, 1/2c).

That is exact for any fixed c. A row's weight multiplies its log likelihood, g and c. A product over
fewer rows is accepted more often, so clusters and subjects are accepted one by one where they can
be.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random

LONGEST_STEP = 2.0  # of a linear predictor, while nothing corrects it


def gaussian_surrogate(
    key: random.Key,
    data: Data,
    present: Array,
    curvature: Array,
    log_likelihood: Callable[..., Array],
    score: Callable[..., Array],
    tuning: Any = False,
) -> Working:
    """About the `present` η. Arrays and functions' values are (rows,), without the rows' powers.

    While `tuning`, nothing is corrected. The correction hands any keywords on to both functions.
    """
    weight = data.weighted(2 * curvature)
    noise = random.normal(key, weight.shape) * lax.rsqrt(2 * weight)
    target = present + score(present) / (2 * curvature) + noise

    def correction(residual: Array, **shapes: Array) -> Array:
        linear = target - residual
        drift = score(linear, **shapes) / (2 * curvature)
        gap = data.weighted(log_likelihood(linear, **shapes))
        gap += weight * (residual**2 / 2 - (residual - drift) ** 2)
        return jnp.where(data.real & ~jnp.asarray(tuning), gap, 0.0)

    return Working(target, weight, correction=correction)
