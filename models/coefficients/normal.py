"""The paper's benchmark: a hierarchical normal that does not shrink to zero."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.parts import CoefficientPrior


@dataclass(frozen=True)
class Normal(CoefficientPrior):
    """(μ_j, β_j) ~ N(η, Σ), with η normal and Σ inverse Wishart."""

    def coefficients(self, hyper: Hyper, noise: Array, p: int) -> Array:
        size = p + 1
        mean_sd = jnp.full(size, jnp.sqrt(hyper.normal_mean_variance))
        mean = numpyro.sample("normal_mean", dist.Normal(0.0, mean_sd).to_event(1))
        wishart = dist.Wishart(size + hyper.normal_extra_df, jnp.eye(size) / hyper.normal_scale)
        precision = numpyro.sample("normal_precision", wishart)
        each = dist.MultivariateNormal(mean, precision_matrix=precision)
        return jnp.asarray(numpyro.sample("coefficients", each.expand((len(noise),)).to_event(1)))
