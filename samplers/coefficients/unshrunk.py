"""Unshrunk slopes alone, whose prior has no scale to sample."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.coefficients.unshrunk import OnlyUnshrunk, UnshrunkHyper
from dpm_shrink.samplers.core.parts import CoefficientKernel
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import NO_INFO, Info
from dpm_shrink.samplers.numerics import random


@dataclass(frozen=True)
class OnlyUnshrunkKernel(OnlyUnshrunk, CoefficientKernel):
    def start(self, capacity: int, p: int) -> tuple[None, None]:
        return None, None

    def draw_local(self, key: random.Key, hyper: UnshrunkHyper, p: int) -> None:
        return None

    def variances(self, hyper: UnshrunkHyper, local: None, shared: None) -> Array:
        return hyper.unshrunk**2

    def intercept_variance(self, hyper: UnshrunkHyper) -> Array:
        return jnp.zeros(())

    def update(
        self, key: random.Key, hyper: Any, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Regressions, Info]:
        return fit, NO_INFO
