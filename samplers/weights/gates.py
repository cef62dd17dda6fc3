"""Logistic stick-breaking gates: one Pólya-gamma regression per stick, on the rows reaching it."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.weights.gates import LogisticGates, gate_log_weights
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.numerics import gaussian, random
from dpm_shrink.samplers.numerics.slots import retry, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.parts import CoefficientKernel, Offer, WeightsKernel
from dpm_shrink.samplers.responses.bernoulli import BernoulliKernel, logistic_working
from dpm_shrink.samplers.state import Data, Regressions, State, Working

WINDOW = 68


@dataclass(frozen=True)
class LogisticGatesKernel(LogisticGates, WeightsKernel):
    """Its local state is each cluster's stick, and its shared state the gates' regressions."""

    prior: CoefficientKernel

    @property
    def starting_clusters(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.sticks,)

    @property
    def fixed_components(self) -> int:
        return self.sticks

    def start(self, capacity: int, p: int, count: int) -> tuple[Any, Any]:
        gates = regressions.start(self.prior, self.sticks - 1, p, noise=1.0)
        return np.arange(capacity, dtype=np.int32), gates

    def offer(self, key: random.Key, data: Data, state: State) -> Offer:
        # Slots are only ever permuted, so the empty ones still name the empty sticks.
        logits = (data.design * data.layout.informs) @ state.weights_shared.coef.T
        log_weights = gate_log_weights(logits).T
        sticks = state.weights_local
        return Offer(jnp.int32(self.sticks), lambda slot: log_weights[sticks[slot]], data.real)

    def update(self, key: random.Key, data: Data, state: State) -> State:
        count = jnp.int32(self.sticks - 1)
        gates = self._update_gates(key, data, state, state.weights_shared, count)
        return state._replace(weights_shared=gates)

    def _update_gates(
        self, key: random.Key, data: Data, state: State, gates: Regressions, count: Array
    ) -> Regressions:
        """The first `count`, which is at least 1."""
        augment_key, update_key = random.split(key)
        stick = jnp.where(data.real, take(state.weights_local, state.labels), -1)
        order = sort_rows(self.sticks - stick, self.sticks + 2)  # a gate's rows come first
        design, stick = (data.design * data.layout.informs)[order], stick[order]
        size = jnp.sum(stick[:, None] >= jnp.arange(self.sticks - 1), axis=0, dtype=jnp.int32)
        size = jnp.where(jnp.arange(len(size)) < count, size, 0)
        target, weight, *_ = _augment(augment_key, design, stick, size, gates.coef)
        as_they_are = jnp.arange(len(order), dtype=jnp.int32)

        def rows(gate: Array) -> gaussian.Rows:
            first = jnp.int32(0)
            return gaussian.Rows(design, target[gate], weight[gate], as_they_are, first, size[gate])

        buckets = gaussian.row_buckets(*design.shape)[::-2][::-1]
        sets = gaussian.RowSets(rows, size, count, buckets)
        hyper = data.hyper.for_gates()
        return regressions.update_set(update_key, self.prior, BernoulliKernel(), hyper, gates, sets)

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        return {"stick": state.weights_local}, {"gates": state.weights_shared.coef}


def _augment(key: random.Key, design: Array, stick: Array, size: Array, coef: Array) -> Working:
    """(gates, rows) Pólya-gamma variables, drawn a window at a time for the first `size` rows."""
    padding = -len(stick) % WINDOW
    design, stick = jnp.pad(design, ((0, padding), (0, 0))), jnp.pad(stick, (0, padding))

    def draw(carry: tuple[Array, Array, Working]) -> tuple[Array, Array, Working]:
        gate, skip, filled = carry
        x, reached = (lax.dynamic_slice_in_dim(part, skip, WINDOW) for part in (design, stick))
        own = random.fold(random.fold(key, gate), skip)
        drawn = logistic_working(own, 1.0 * (reached == gate), x @ coef[gate])
        filled = jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice(whole, part[None], (gate, skip)),
            filled,
            drawn,
        )
        done = skip + WINDOW >= size[gate]
        return gate + done, jnp.where(done, 0, skip + WINDOW), filled

    ones, reached = jnp.ones((len(size), len(stick))), jnp.sum(size > 0)
    start = jnp.int32(0), jnp.int32(0), Working(ones, ones)
    return retry(lambda carry: carry[0] < reached, draw, start, ones.size // WINDOW)[2]
