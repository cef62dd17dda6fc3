"""Unshrunk slopes alone, whose prior has no scale to sample."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.coefficients.unshrunk import OnlyUnshrunk, UnshrunkHyper
from dpm_shrink.samplers.core.parts import CoefficientKernel


class OnlyUnshrunkKernel(OnlyUnshrunk, CoefficientKernel):
    def variances(self, hyper: UnshrunkHyper, local: None, shared: None) -> Array:
        return hyper.unshrunk**2

    def intercept_variance(self, hyper: UnshrunkHyper) -> Array:
        return jnp.zeros(())
