"""Missing cells, proposed from their donors."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.covariates.resampled import ResampledCovariates
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.numerics import padding, random

from .fixed import FixedCovariatesKernel

REDRAWN = 0.6  # the share of variables in a proposal, so that rows with many gaps move too


@dataclass(frozen=True)
class ResampledCovariatesKernel(ResampledCovariates, FixedCovariatesKernel):
    resampled = True

    def propose(self, key: random.Key, data: Data, state: State) -> Array:
        assert data.donors is not None and data.missing is not None
        pool, first, width, variable = data.donors
        places = padding.places(padding.with_intercept(data.layout.real_slopes), len(pool))
        chance = random.uniform(key, pool.shape, places)[:, variable] / REDRAWN
        donor = first + (jnp.minimum(chance, 1) * width).astype(jnp.int32)
        values = jnp.take_along_axis(pool, donor, axis=0, mode="clip")
        return jnp.where(data.missing & (chance < 1), values, data.design)
