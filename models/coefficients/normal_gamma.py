"""The normal-gamma prior (Griffin and Brown 2010)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.layout import RealSlopes
from dpm_shrink.models.parts import CoefficientPrior

from .horseshoe import independent_normals


class NormalGammaHyper(NamedTuple):
    intercept_variance: Array
    ng_lambda_rate: Array
    ng_gamma_shape: Array
    ng_variance: Array
    real_slopes: RealSlopes = None


class NormalGamma(CoefficientPrior):
    """β_jl ~ N(0, ψ_jl), ψ_jl ~ Ga(λ_j, γ_j⁻²/2), λ_j ~ Exp, γ_j⁻² ~ Ga(2, V/(2λ_j))."""

    Hyper = NormalGammaHyper

    def coefficients(self, hyper: NormalGammaHyper, noise: Array, p: int) -> Array:
        count = len(noise)
        shape = numpyro.sample(
            "ng_lambda", dist.Exponential(hyper.ng_lambda_rate).expand((count,)).to_event(1)
        )
        rate = numpyro.sample(
            "ng_rate", dist.Gamma(hyper.ng_gamma_shape, hyper.ng_variance / (2 * shape)).to_event(1)
        )
        variances = dist.Gamma(jnp.asarray(shape)[:, None], jnp.asarray(rate)[:, None] / 2)
        psi = numpyro.sample("ng_psi", variances.expand((count, p)).to_event(2))
        return independent_normals(hyper.intercept_variance, jnp.sqrt(psi))
