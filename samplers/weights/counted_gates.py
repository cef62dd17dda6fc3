"""Gates for an unknown number of groups. Work follows the sticks in use."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from dpm_shrink.models.weights.counted_gates import CountedGates, in_use
from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.coefficients.shared_horseshoe import SharedHorseshoeKernel
from dpm_shrink.samplers.common.intercepts import integrated_out
from dpm_shrink.samplers.correction import corrected
from dpm_shrink.samplers.moves.gated_split_merge import split_or_merge
from dpm_shrink.samplers.moves.rearrange import rearrange
from dpm_shrink.samplers.moves.sticks import Sticks
from dpm_shrink.samplers.numerics import random, ridge
from dpm_shrink.samplers.numerics.slots import put, repeat, take
from dpm_shrink.samplers.parts import Model, Offer
from dpm_shrink.samplers.state import CALM, Data, Regressions, Report, State, Working

from .gates import LogisticGatesKernel

# Shares of the sweeps: that try a split, and a merge; and that rearrange.
SPLITTING, REARRANGING = 0.025, 0.4


@dataclass(frozen=True)
class CountedGatesKernel(CountedGates, LogisticGatesKernel):
    """Its local state is each cluster's stick, and its shared state `Sticks`."""

    prior: SharedHorseshoeKernel
    starting_clusters = (4, 6, 3, 5)
    counts_groups = tries_starts = True

    def start(self, capacity: int, p: int, count: int) -> tuple[Any, Any]:
        sticks, gates = super().start(capacity, p, count)
        groups: Any = np.int32(count)
        return sticks, Sticks(gates, groups)

    def _log_weights(self, data: Data, state: State) -> Array:
        """(sticks, rows), for those in use."""
        (gates, groups), design = state.weights_shared, data.design * data.layout.informs

        def pass_on(stick: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            logits = design @ gates.coef[stick]
            taken = carry[1] + ridge.log_sigmoid(logits)
            return put(carry[0], stick, taken), taken - logits

        start = jnp.zeros((self.sticks, len(design))), jnp.zeros(len(design))
        found, rest = repeat(groups - 1, self.sticks - 1, pass_on, start)
        return put(found, groups - 1, rest)

    def log_likelihood(self, model: Model, data: Data, state: State) -> Array:
        slots, members = jnp.arange(self.sticks), subjects.by_subject(data, state)[0]
        terms = regressions.log_likelihoods(model, data, state, slots).T
        terms += self._log_weights(members, state)[state.weights_local]
        return jnp.sum(logsumexp(terms, 0, where=slots[:, None] < state.count), where=members.real)

    def log_own_weight(self, data: Data, state: State) -> Array:
        stick = take(state.weights_local, state.labels)
        return jnp.take_along_axis(self._log_weights(data, state), stick[None], axis=0)[0]

    def rearrange(self, key: random.Key, model: Model, data: Data, state: State, due: Any) -> State:
        coin, own = random.split(key)
        due &= random.uniform(coin) < REARRANGING
        return lax.cond(due, lambda: rearrange(own, model, self.prior, data, state), lambda: state)

    def offer(self, key: random.Key, data: Data, state: State) -> Offer:
        found, sticks = self._log_weights(data, state), state.weights_local
        return Offer(state.weights_shared.groups, lambda slot: found[sticks[slot]], data.real)

    def regroup(
        self, key: random.Key, model: Model, data: Data, state: State, working: Working
    ) -> tuple[State, Report]:
        coin, own = random.split(key)
        chance, groups = random.uniform(coin), state.weights_shared.groups
        splitting = chance < SPLITTING
        due = (chance < 2 * SPLITTING) & jnp.where(splitting, groups < self.sticks, groups > 1)

        def move(state: State) -> State:
            rest = working.less(regressions.offset(model, data, state))
            return split_or_merge(own, model, self.prior, data, state, rest, splitting)

        def attempt() -> State:
            moved = integrated_out(model, data, state, working, move)
            residual = partial(regressions.residuals, model, data, working)
            return corrected(key, working, state, moved, residual)

        return lax.cond(due, attempt, lambda: state), CALM

    def update(self, key: random.Key, data: Data, state: State) -> State:
        gates, groups = state.weights_shared

        def from_prior() -> Regressions:
            """With no gate, nothing bears on their scales."""
            hyper, p = data.hyper.for_gates(), gates.coef.shape[1] - 1
            return gates._replace(shared=self.prior.draw_shared(key, hyper, p))

        update = partial(self._update_gates, key, data, state, gates, groups - 1)
        gates = lax.cond(groups > 1, update, from_prior)
        return state._replace(weights_shared=Sticks(gates, groups))

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        gates, groups = state.weights_shared
        return {"stick": state.weights_local}, {"gates": in_use(gates.coef, groups)}
