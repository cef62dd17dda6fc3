"""The horseshoe (Carvalho, Polson and Scott 2010), with all scales private to a cluster."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.parts import CoefficientPrior


def independent_normals(hyper: Hyper, slope_sd: Array) -> Array:
    """Zero-mean intercepts and slopes, as (components, 1 + p)."""
    intercept_sd = jnp.full(slope_sd.shape[0], jnp.sqrt(hyper.intercept_variance))
    intercept = numpyro.sample("intercept", dist.Normal(0.0, intercept_sd).to_event(1))
    slopes = numpyro.sample("slopes", dist.Normal(0.0, slope_sd).to_event(2))
    return jnp.column_stack([intercept, slopes])


def half_cauchy(name: str, scale: Array | float, shape: tuple[int, ...]) -> Array:
    return jnp.asarray(numpyro.sample(name, dist.HalfCauchy(scale).expand(shape).to_event()))


@dataclass(frozen=True)
class Horseshoe(CoefficientPrior):
    """β_jl ~ N(0, σ² ζ_j² γ_jl²), with half-Cauchy ζ_j and γ_jl.

    `regularised` caps the variance softly at the slab's (Piironen and Vehtari 2017).
    """

    scaled_by_noise: bool = True
    regularised: bool = False

    def capped(self, hyper: Hyper, variance: Array) -> Array:
        return variance / (1 + variance / hyper.slab_scale**2) if self.regularised else variance

    def outer_scales(self, hyper: Hyper, components: int, p: int) -> Array:
        """What multiplies the local scales."""
        return half_cauchy("global_scale", hyper.global_scale, (components,))[:, None]

    def coefficients(self, hyper: Hyper, noise: Array, p: int) -> Array:
        outer = self.outer_scales(hyper, len(noise), p)
        local = half_cauchy("local_scale", 1.0, (len(noise), p))
        variance = self.capped(hyper, (outer * local) ** 2)
        unit = noise[:, None] if self.scaled_by_noise else 1.0
        return independent_normals(hyper, jnp.sqrt(unit * variance))
