"""The variance about a regression line."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Noise, Owner, Sampler
from dpm_shrink.models.stored import Sites, Stored

PRIOR_PRECISION = 4.0  # roughly, of the logarithm of a positive parameter before any rows


class UnitNoise(Noise):
    """A variance of 1: for a response without one, or where the rows' weights are precisions."""

    def variances(self, hyper: None, components: int) -> Array:
        return jnp.ones(components)


class NoiseHyper(NamedTuple):
    noise_shape: Array
    noise_scale: Array
    noise_scale_shape: Array
    noise_floor: Array


@dataclass(frozen=True)
class InverseGammaNoise(Noise):
    """σ² = floor + IG(a, b), once or per cluster. The floor keeps tied responses proper."""

    Hyper = NoiseHyper

    per_cluster: bool = False
    learn_scale: bool = False

    @property
    def owner(self) -> Owner:
        return "local" if self.per_cluster else "shared"

    def variances(self, hyper: NoiseHyper, components: int) -> Array:
        excess = self.excess(hyper, (components,) if self.per_cluster else ())
        return jnp.broadcast_to(hyper.noise_floor + excess, (components,))

    def excess(
        self, hyper: NoiseHyper, shape: tuple[int, ...] = (), sample: Sampler = numpyro.sample
    ) -> Array:
        """Sample variances less their floor."""
        scale = hyper.noise_scale
        if self.learn_scale:
            concentration = hyper.noise_scale_shape
            scale = sample("noise_scale", dist.Gamma(concentration, concentration / scale))
        prior = dist.InverseGamma(hyper.noise_shape, scale)
        return sample("noise_excess", prior.expand(shape).to_event())

    def starting_sites(self, hyper: NoiseHyper, layout: Layout, draw: Stored) -> Sites:
        excess = np.maximum(draw["noise"] - hyper.noise_floor, 1e-6 * draw["noise"])
        start = excess if self.per_cluster else excess[0]
        return {"noise_excess": start, "noise_scale": excess.mean()}

    def site_widths(self, hyper: NoiseHyper, layout: Layout, sites: Sites, sizes: Any) -> Sites:
        excess, rows = sites["noise_excess"][0], sizes if self.per_cluster else sizes.sum()
        share = excess / (hyper.noise_floor + excess)
        return {"noise_excess": (rows / 2 * share**2 + PRIOR_PRECISION) ** -0.5}
