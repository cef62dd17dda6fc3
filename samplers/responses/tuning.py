"""A Gaussian surrogate for a response's mean, with each row's curvature learnt in warm-up.

The curvature is a moving average of the row's information. It is learnt while the corrections are
off, and then frozen. Any frozen values give exact draws. A group of nothing but zeros mixes slowly,
because the floor overstates its information.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseInputs, ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP, gaussian_surrogate

MEMORY = 0.9  # of the curvature, from one sweep of tuning to the next
# How far beyond every row's estimate. While nothing corrects it, a row of little weight can be
# flung further, and would then outweigh all others. So it is pulled back to here.
FARTHEST = 5.0
# A row that joins a cluster where it is far more informative would stall that cluster. So no row's
# curvature is below this share of the mean, which is taken with each capped at `modest`.
LEAST_SHARE = 0.25


class SurrogateKernel(ResponseKernel):
    """A response that is no mixture of normals. Its state has a `curvature` for each row."""

    modest: float = 2.0  # the cap on each curvature, in the mean that LEAST_SHARE refers to

    def augments(self, data: Data) -> bool:
        return False

    def log_varying(self, y: Array, linear: Array, given: Given) -> Array:
        """The part of the log likelihood that a corrected move can change."""
        return self.log_likelihood(y, linear, given)

    def surrogate(self, inputs: ResponseInputs, latent: Any, alone: Array) -> tuple[Any, Working]:
        """As `working`. `alone` is (rows,) the predictor that each row suggests by itself."""
        key, data, linear, given, tuning = inputs

        def derivatives(linear: Array, **shapes: Array) -> tuple[Array, Array]:
            return self.derivatives(data.y, linear, {**given, **shapes}, jnp)

        fresh, of_alone = latent.curvature == 0, derivatives(alone)[1]
        present = jnp.where(tuning & fresh, alone, linear)
        score, information = derivatives(present)
        curvature = jnp.where(fresh, of_alone, latent.curvature)
        learnt = MEMORY * curvature + (1 - MEMORY) * information
        learnt = jnp.maximum(jnp.minimum(learnt, 4 * jnp.maximum(information, of_alone)), 1e-6)
        safe = jnp.maximum(jnp.maximum(learnt, information), abs(score) / (2 * LONGEST_STEP))
        curvature = jnp.where(tuning, safe, curvature)
        least = LEAST_SHARE * jnp.mean(jnp.minimum(curvature, self.modest), where=data.real)
        working = gaussian_surrogate(
            *(key, data, present, jnp.maximum(curvature, least + 1e-12)),
            log_likelihood=lambda at, **shapes: self.log_varying(data.y, at, {**given, **shapes}),
            score=lambda at, **shapes: derivatives(at, **shapes)[0],
            tuning=tuning,
        )
        return latent._replace(curvature=jnp.where(tuning, learnt, latent.curvature)), working
