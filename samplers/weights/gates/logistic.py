"""Logistic stick-breaking gates: one Pólya-gamma regression per stick, on the rows reaching it."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import OTHER, SLOT, Means
from dpm_shrink.models.weights.gates.logistic import GatesRecord, LogisticGates, gate_log_weights
from dpm_shrink.samplers.core.parts import Candidates, CoefficientKernel, WeightsKernel
from dpm_shrink.samplers.core.state import Data, Regressions, State, Working
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import retry, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.regression import gaussian, logistic, regressions
from dpm_shrink.samplers.regression.prior import RegressionPrior, starting_regressions

WINDOW = 136  # rows that are augmented at once. Padded tables are often a multiple of it


class Sticks(NamedTuple):
    """Slots are only ever permuted, so the empty ones still name the empty sticks."""

    stick: Annotated[Any, SLOT]
    gates: Annotated[Regressions, Means(SLOT, OTHER)]  # in the order of the sticks


@dataclass(frozen=True)
class LogisticGatesKernel(LogisticGates, WeightsKernel):
    prior: CoefficientKernel  # type: ignore[misc]

    def start(self, capacity: int, p: int) -> Sticks:
        gates = starting_regressions(self.prior, self.sticks - 1, p)
        return Sticks(np.arange(capacity, dtype=np.int32), gates)

    def candidates(self, key: random.Key, data: Data, state: State) -> Candidates:
        """Every stick, with the log weight that the gates give it in each row."""
        stick, gates = state.weights
        by_stick = gate_log_weights(gates.coef @ (data.design * data.layout.informs).T)
        return Candidates(jnp.int32(self.sticks), lambda slot: by_stick[stick[slot]], data.real)

    def update(self, key: random.Key, data: Data, state: State) -> tuple[Sticks, Info]:
        """Update every gate as a Gaussian regression, given Pólya-gamma variables.

        Gate h sees the rows on sticks h and later, and its response is whether a row is on stick h.
        """
        sticks, gates, count = state.weights, state.weights.gates, jnp.int32(self.sticks - 1)
        augment_key, update_key = random.split(key)
        stick = jnp.where(data.real, take(sticks.stick, state.labels), -1)
        order = sort_rows(self.sticks - stick, self.sticks + 2)  # a gate's rows come first
        design, stick = (data.design * data.layout.informs)[order], stick[order]
        size = jnp.sum(stick[:, None] >= jnp.arange(self.sticks - 1), axis=0, dtype=jnp.int32)
        target, weight, *_ = _augment(augment_key, design, stick, size, gates.coef)

        def rows(gate: Array) -> gaussian.Rows:
            of_gate = target[gate, : len(design)], weight[gate, : len(design)]
            return gaussian.Rows(design, *of_gate, None, jnp.int32(0), size[gate])

        buckets = gaussian.row_buckets(*design.shape)[::-2][::-1]
        sets = gaussian.RowSets(rows, size, count, buckets, noisy=True)
        prior = RegressionPrior(self.prior, data.hyper.weights.prior)
        gates, info = regressions.update(update_key, prior, gates, sets)
        return sticks._replace(gates=gates), info.named("gate_")

    def record(self, sticks: Sticks) -> GatesRecord:
        return GatesRecord(sticks.stick, sticks.gates.coef)


def _augment(key: random.Key, design: Array, stick: Array, size: Array, coef: Array) -> Working:
    """(gates, rows) Pólya-gamma variables, drawn a window at a time for the first `size` rows.

    `design` is (rows, 1 + p) and `stick` (rows,), sorted so that a gate's rows come first. `size`
    is (gates,) and `coef` (gates, 1 + p). The result's rows are padded to whole windows.
    """
    padding = -len(stick) % WINDOW
    design, stick = jnp.pad(design, ((0, padding), (0, 0))), jnp.pad(stick, (0, padding))

    def draw(carry: tuple[Array, Array, Working]) -> tuple[Array, Array, Working]:
        gate, skip, filled = carry
        x, reached = (lax.dynamic_slice_in_dim(part, skip, WINDOW) for part in (design, stick))
        window_key = random.fold(random.fold(key, gate), skip)
        drawn = logistic.augmented(window_key, 1.0 * (reached == gate), x @ coef[gate])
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
