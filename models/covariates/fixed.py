"""No model of the covariates."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CovariateModel


class FixedCovariates(CovariateModel):
    """The covariates are conditioned on, so every cluster gives them a density of 1."""

    def log_densities(
        self, hyper: None, layout: Layout, statistics: Array, components: int
    ) -> Array:
        return jnp.zeros((len(statistics), components))


class ResampledCovariates(FixedCovariates):
    """A missing cell takes the value of a donor: one of some similar training rows, equally likely.

    The program is given the completed design, whose density is then constant.
    """

    resampled = True
