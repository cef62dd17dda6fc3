"""A horseshoe through which clusters learn from each other which covariates matter."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.stored import Sites, Stored

from .horseshoe import Horseshoe, HorseshoeHyper, half_cauchy

NAMED_SCALE = 0.1  # the prior median of the deviations' ζ in a table of one column


class GlobalScale(NamedTuple):
    global_scale: Any  # ζ


class SharedHorseshoe(Horseshoe):
    """β_jl ~ N(0, σ² ζ² κ_l² γ_jl²): all half-Cauchy, ζ and κ_l common to the clusters."""

    Record = GlobalScale

    def naming(self, hyper: HorseshoeHyper, named: np.ndarray) -> HorseshoeHyper:
        """ζ falls with every idle column, which says nothing of one that was named in advance."""
        return hyper._replace(named=NAMED_SCALE * named)

    def outer_scales(self, hyper: HorseshoeHyper, components: int, p: int) -> Array:
        overall = half_cauchy("global_scale", hyper.global_scale, ())
        if hyper.named is not None:
            overall = jnp.where(hyper.named > 0, hyper.named, overall)
        return overall * half_cauchy("feature_scale", 1.0, (p,))

    def starting_sites(self, hyper: HorseshoeHyper, layout: Layout, draw: Stored) -> Sites:
        return super().starting_sites(hyper, layout, draw) | {"feature_scale": 1.0}
