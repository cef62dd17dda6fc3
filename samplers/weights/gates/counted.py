"""Gates for an unknown number of groups. Only the sticks in use cost any work."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.weights.gates.counted import CountedGates, allows, in_use
from dpm_shrink.models.weights.gates.logistic import GatesRecord
from dpm_shrink.samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import Current, Info, Need, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import put, repeat
from dpm_shrink.samplers.regression.logistic import log_sigmoid
from dpm_shrink.samplers.terms.blocks import exactly

from . import rearrange, split_merge, sticks
from .logistic import LogisticGatesKernel
from .sticks import Sticks

# Shares of the sweeps: that try a split, and a merge; and that rearrange.
SPLITTING, REARRANGING = 0.025, 0.4


@dataclass(frozen=True)
class CountedGatesKernel(CountedGates, LogisticGatesKernel):
    prior: SharedHorseshoeKernel  # type: ignore[misc]
    counts_groups = True

    def needs(self, model: Model) -> Iterator[Need]:
        yield from sticks.needs("rearranging gated groups", model)
        yield from split_merge.needs(model)

    def start(self, hyper: Own, capacity: int, p: int, count: int) -> Sticks:
        groups = np.int32(max(count, hyper.least_groups))
        return super().start(hyper, capacity, p, count)._replace(groups=groups)

    def groups(self, own: Sticks) -> Array:
        return own.groups

    def stick_log_weights(self, data: Data, own: Sticks) -> Array:
        """One break at a time, so that only the sticks in use cost anything."""
        design = data.design * data.layout.informs

        def pass_on(stick: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            logits = design @ own.gates.coef[stick]
            taken = carry[1] + log_sigmoid(logits)
            return put(carry[0], stick, taken), taken - logits

        start = jnp.zeros((self.sticks, len(design))), jnp.zeros(len(design))
        found, rest = repeat(own.groups - 1, self.sticks - 1, pass_on, start)
        return put(found, own.groups - 1, rest)

    def rearrange(
        self, key: random.Key, model: Model, data: Data, state: State, due: Any
    ) -> tuple[State, Info]:
        coin, own = random.split(key)
        move = partial(rearrange.rearrange, own, model, self.gate_prior(data), data, state)
        return when(due & (random.uniform(coin) < REARRANGING), move, state)

    def regroup(
        self, key: random.Key, model: Model, data: Data, state: State, working: Working, due: Any
    ) -> tuple[State, Info]:
        coin, own = random.split(key)
        chance, groups = random.uniform(coin), state.weights.groups
        splitting = chance < SPLITTING
        after = groups + jnp.where(splitting, 1, -1)
        due &= (chance < 2 * SPLITTING) & allows(data.hyper.weights, after, self.sticks)

        def move(data: Data, state: State) -> tuple[State, Info]:
            prior, rest = self.gate_prior(data), working.less(data.offset)
            return split_merge.split_or_merge(own, model, prior, data, state, rest, splitting)

        at = Current(data, state, working)
        return when(due, partial(exactly, key, "split_or_merge", model, at, move), state)

    def update(self, key: random.Key, data: Data, state: State) -> tuple[Sticks, Info]:
        """With no gate in use, nothing bears on their scales, which then come from the prior."""
        own: Sticks = state.weights
        shared = self.prior.draw_shared(key, data.hyper.weights.prior, data.design.shape[1] - 1)
        alone = own._replace(gates=own.gates._replace(shared=shared))
        return when(own.groups > 1, partial(super().update, key, data, state), alone)

    def record(self, own: Sticks) -> GatesRecord:
        return GatesRecord(own.stick, in_use(own.gates.coef, own.groups))
