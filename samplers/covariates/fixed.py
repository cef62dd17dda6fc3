"""Covariates that are conditioned on: every cluster gives them a log density of 0."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.covariates.fixed import FixedCovariates
from dpm_shrink.samplers.core.parts import CovariateKernel
from dpm_shrink.samplers.core.state import Data, State


class FixedCovariatesKernel(FixedCovariates, CovariateKernel):
    def log_likelihoods(self, data: Data, of_x: None, slots: Array) -> float:
        return 0.0

    def log_total(self, data: Data, state: State) -> float:
        return 0.0

    def log_marginal(self, data: Data, of_x: None, size: Array, sums: Array) -> Array:
        return jnp.zeros(())

    def plug_in(self, data: Data, of_x: None, size: Array, sums: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(sums), jnp.zeros(())
