"""A horseshoe through which clusters learn from each other which covariates matter."""

from dataclasses import dataclass

from jax import Array

from dpm_shrink.models.hyper import Hyper

from .horseshoe import Horseshoe, half_cauchy


@dataclass(frozen=True)
class SharedHorseshoe(Horseshoe):
    """β_jl ~ N(0, σ² ζ² κ_l² γ_jl²): all half-Cauchy, ζ and κ_l common to the clusters."""

    def outer_scales(self, hyper: Hyper, components: int, p: int) -> Array:
        overall = half_cauchy("global_scale", hyper.global_scale, ())
        return overall * half_cauchy("feature_scale", 1.0, (p,))
