"""A line that has only the unshrunk slopes, for a model without any other common terms."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import SLOPE
from dpm_shrink.models.layout import RealSlopes
from dpm_shrink.models.parts import CoefficientPrior


class UnshrunkHyper(NamedTuple):
    real_slopes: RealSlopes = None
    unshrunk: Annotated[Any, SLOPE] = None  # each slope's sd


class OnlyUnshrunk(CoefficientPrior):
    """Normal slopes where their sd is above 0. The others, and the intercept, are 0."""

    Hyper = UnshrunkHyper

    def coefficients(self, hyper: UnshrunkHyper, noise: Array, p: int) -> Array:
        each = dist.Normal().expand((len(noise), p)).to_event(2)
        slopes = hyper.unshrunk * numpyro.sample("standard_slopes", each)
        intercept = numpyro.deterministic("intercept", jnp.zeros(len(noise)))
        return jnp.column_stack([intercept, numpyro.deterministic("slopes", slopes)])
