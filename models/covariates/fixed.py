"""No model of the covariates."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import CovariateModel


@dataclass(frozen=True)
class FixedCovariates(CovariateModel):
    """The covariates are conditioned on, not modelled."""

    def log_densities(
        self, hyper: Hyper, layout: Layout, summands: Array, components: int
    ) -> Array:
        return jnp.zeros((len(summands), components))
