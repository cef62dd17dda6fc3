"""A horseshoe through which clusters learn from each other which covariates matter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.stored import Sites, Stored

from .horseshoe import Horseshoe, HorseshoeHyper, half_cauchy


class GlobalScale(NamedTuple):
    global_scale: Any  # ζ


@dataclass(frozen=True)
class SharedHorseshoe(Horseshoe):
    """β_jl ~ N(0, σ² ζ² κ_l² γ_jl²): all half-Cauchy, ζ and κ_l common to the clusters."""

    Record = GlobalScale

    def outer_scales(self, hyper: HorseshoeHyper, components: int, p: int) -> Array:
        overall = half_cauchy("global_scale", hyper.global_scale, ())
        return overall * half_cauchy("feature_scale", 1.0, (p,))

    def starting_sites(self, hyper: HorseshoeHyper, layout: Layout, draw: Stored) -> Sites:
        return super().starting_sites(hyper, layout, draw) | {"feature_scale": 1.0}
