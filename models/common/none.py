"""No common terms: each cluster's regression stands alone."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import CommonTerms


@dataclass(frozen=True)
class NoCommonTerms(CommonTerms):
    def mean(self, hyper: Hyper, layout: Layout, design: Array, absent: Array | None) -> Array:
        return jnp.zeros(len(design))
