"""The horseshoe prior (Carvalho, Polson and Scott 2010), and a form that clusters share.

A slope's sd is a global scale ζ times a local one γ. Both are half-Cauchy, so that most slopes are
shrunk almost to 0 and a few are left alone.
"""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import SLOPE, SLOT, PartHyper
from dpm_shrink.models.layout import Layout, RealSlopes
from dpm_shrink.models.parts import CoefficientPrior
from dpm_shrink.models.stored import Labelled, Sites, Stored


class HorseshoeHyper(NamedTuple):
    intercept_variance: Array
    global_scale: Array
    slab_scale: Array
    real_slopes: RealSlopes = None
    unshrunk: Annotated[Any, SLOPE] = None  # where it is above 0, the sd of a normal slope
    named: Annotated[Any, SLOPE] = None  # where it is above 0, what stands for a shared ζ


class GlobalScales(NamedTuple):
    global_scale: Annotated[Any, SLOT]  # ζ


def independent_normals(intercept_variance: Array, slope_sd: Array) -> Array:
    """Sample (components, 1 + p) zero-mean intercepts and slopes, from (components, p) sds."""
    intercept_sd = jnp.full(slope_sd.shape[0], jnp.sqrt(intercept_variance))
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

    Hyper = HorseshoeHyper
    Record: ClassVar[Any] = GlobalScales

    scaled_by_noise: bool = True
    regularised: bool = False

    def capped(self, hyper: HorseshoeHyper, variance: Array) -> Array:
        """The slopes' (..., p) variances, under any slab's soft cap, or else `unshrunk`."""
        variance = variance / (1 + variance / hyper.slab_scale**2) if self.regularised else variance
        if hyper.unshrunk is None:
            return variance
        return jnp.where(hyper.unshrunk > 0, hyper.unshrunk**2, variance)

    def outer_scales(self, hyper: HorseshoeHyper, components: int, p: int) -> Array:
        """What multiplies the (components, p) local scales."""
        return half_cauchy("global_scale", hyper.global_scale, (components,))[:, None]

    def local_scales(self, shape: tuple[int, ...]) -> Array:
        return half_cauchy("local_scale", 1.0, shape)

    def coefficients(self, hyper: HorseshoeHyper, noise: Array, p: int) -> Array:
        """Sample the scales, and then (components, 1 + p) intercepts and slopes."""
        outer = self.outer_scales(hyper, len(noise), p)
        local = self.local_scales((len(noise), p))
        variance = self.capped(hyper, (outer * local) ** 2)
        unit = noise[:, None] if self.scaled_by_noise else 1.0
        return independent_normals(hyper.intercept_variance, jnp.sqrt(unit * variance))

    def starting_sites(self, hyper: HorseshoeHyper, layout: Layout, draw: Stored) -> Sites:
        """Wide enough to let in the slopes that a sample of the rows was too short to find."""
        overall, unit = draw["size"].sum() ** -0.5, draw.get("noise", np.ones(1))[:, None] ** 0.5
        local = np.hypot(draw["coef"][:, 1:] / unit**self.scaled_by_noise / overall, 1.0)
        return {"coef": draw["coef"], "global_scale": overall, "local_scale": local}

    def record_at(self, hyper: PartHyper, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        return self.Record(sites["global_scale"])


NAMED_SCALE = 0.1  # the prior median of the deviations' ζ in a table of one column


class GlobalScale(NamedTuple):
    global_scale: Any  # ζ


class SharedHorseshoe(Horseshoe):
    """β_jl ~ N(0, σ² ζ² κ_l² γ_jl²), all half-Cauchy, with ζ and κ_l common to the clusters.

    Through κ_l the clusters learn from each other that covariate l matters.
    """

    Record = GlobalScale

    def naming(self, hyper: HorseshoeHyper, named: np.ndarray) -> HorseshoeHyper:
        """Give the deviations from an unshrunk slope `NAMED_SCALE` in place of ζ.

        Every column that does not matter makes ζ smaller. That says nothing of a column which the
        user named in advance. `named` is (p,).
        """
        return hyper._replace(named=NAMED_SCALE * named)

    def outer_scales(self, hyper: HorseshoeHyper, components: int, p: int) -> Array:
        overall = half_cauchy("global_scale", hyper.global_scale, ())
        if hyper.named is not None:
            overall = jnp.where(hyper.named > 0, hyper.named, overall)
        return overall * half_cauchy("feature_scale", 1.0, (p,))

    def starting_sites(self, hyper: HorseshoeHyper, layout: Layout, draw: Stored) -> Sites:
        return super().starting_sites(hyper, layout, draw) | {"feature_scale": 1.0}
