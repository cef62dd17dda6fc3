"""Gates that pass no row on: one population, whose draws have all that a gated model's have."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.weights.gates.counted import CountedGates, in_use
from dpm_shrink.models.weights.gates.logistic import GatesRecord
from dpm_shrink.samplers.core.parts import CoefficientKernel
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import NO_INFO, Info
from dpm_shrink.samplers.numerics import random

from .logistic import LogisticGatesKernel
from .sticks import Sticks


@dataclass(frozen=True)
class ShutGatesKernel(CountedGates, LogisticGatesKernel):
    """For a range of groups from 1 to 1. It compiles none of the moves on them."""

    prior: CoefficientKernel  # type: ignore[misc]

    @property
    def moves_rows(self) -> bool:
        return False

    def log_own_weight(self, data: Data, state: State) -> Array:
        return jnp.zeros_like(data.y)

    def candidates(self, key: random.Key, data: Data, state: State) -> None:  # type: ignore[override]
        return None

    def update(self, key: random.Key, data: Data, state: State) -> tuple[Sticks, Info]:
        return state.weights, NO_INFO

    def record(self, own: Sticks) -> GatesRecord:
        return GatesRecord(own.stick, in_use(own.gates.coef, jnp.int32(1)))
