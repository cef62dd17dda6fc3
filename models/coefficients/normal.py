"""The paper's benchmark: a hierarchical normal that does not shrink to zero."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.layout import RealSlopes
from dpm_shrink.models.parts import CoefficientPrior


class NormalHyper(NamedTuple):
    normal_mean_variance: Array
    normal_extra_df: Array
    normal_scale: Array
    real_slopes: RealSlopes = None


class Normal(CoefficientPrior):
    """(μ_j, β_j) ~ N(η, Σ), with η normal and Σ inverse Wishart."""

    Hyper = NormalHyper

    def coefficients(self, hyper: NormalHyper, noise: Array, p: int) -> Array:
        size = p + 1
        mean_sd = jnp.full(size, jnp.sqrt(hyper.normal_mean_variance))
        mean = numpyro.sample("normal_mean", dist.Normal(0.0, mean_sd).to_event(1))
        wishart = dist.Wishart(size + hyper.normal_extra_df, jnp.eye(size) / hyper.normal_scale)
        precision = numpyro.sample("normal_precision", wishart)
        each = dist.MultivariateNormal(mean, precision_matrix=precision)
        return jnp.asarray(numpyro.sample("coefficients", each.expand((len(noise),)).to_event(1)))
