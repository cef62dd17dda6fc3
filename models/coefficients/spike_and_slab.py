"""The spike and slab, in the continuous form of Ishwaran and Rao (2005)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.layout import RealSlopes
from dpm_shrink.models.parts import CoefficientPrior

from .horseshoe import independent_normals

SHAPE = 1.5  # of both inverse gammas, which makes a slope Student's t with 3 degrees of freedom


class SpikeAndSlabHyper(NamedTuple):
    intercept_variance: Array
    spike_scale: Array
    slab_scale: Array
    real_slopes: RealSlopes = None

    @property
    def rates(self) -> Array:
        """(2,) of the spike's inverse gamma, and of the slab's."""
        return SHAPE * jnp.stack([self.spike_scale, self.slab_scale]) ** 2


class SpikeAndSlab(CoefficientPrior):
    """β_jl ~ N(0, σ² ψ_jl). ψ_jl is the slab's with chance w_j ~ Beta(1, p), else the spike's."""

    Hyper = SpikeAndSlabHyper

    def coefficients(self, hyper: SpikeAndSlabHyper, noise: Array, p: int) -> Array:
        chance = numpyro.sample("slab_chance", dist.Beta(1.0, p).expand(noise.shape).to_event(1))
        chances = jnp.stack([1 - chance, chance], axis=-1)[:, None]
        which = dist.Categorical(jnp.broadcast_to(chances, (len(noise), p, 2)))
        each = dist.MixtureSameFamily(
            which,
            dist.InverseGamma(SHAPE, jnp.broadcast_to(hyper.rates, (len(noise), p, 2))),
        )
        variances = numpyro.sample("local_variance", each.to_event(2))
        return independent_normals(hyper.intercept_variance, jnp.sqrt(noise[:, None] * variances))
