"""The state of gates for an unknown number of groups, as moves on the groups need it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import put, select, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.parts import CoefficientKernel, Model
from dpm_shrink.samplers.state import Data, Regressions, State

from .allocation import open_slots


class Sticks(NamedTuple):
    """The first `groups` slots hold the sticks in use, and the first `groups` - 1 gates theirs."""

    gates: Regressions
    groups: Array


def moved_to(length: int, source: Any, place: Any) -> Array:
    """The order in which item `source` has gone to `place`, and the rest are as they were."""
    at = jnp.arange(length, dtype=jnp.int32)
    others = at + ((source <= at) & (at < place)) - ((place < at) & (at <= source))
    return jnp.where(at == place, source, others).astype(jnp.int32)


def in_stick_order(
    key: random.Key, model: Model, prior: CoefficientKernel, data: Data, state: State
) -> State:
    """With slot j holding stick j, and a spare group and gate from the prior after those in use.

    `count` then covers them all, empty or not.
    """
    open_key, scales_key, coef_key = random.split(key, 3)
    (gates, groups), hyper = state.weights_shared, data.hyper.for_gates()
    total = jnp.minimum(groups + 1, state.capacity)
    state = open_slots(open_key, model, data, state, total)
    local = prior.draw_local(scales_key, hyper, gates.coef.shape[1] - 1)
    sd = regressions.prior_sd(prior, hyper, local, gates.shared, jnp.ones(()))
    present = gates.coef, gates.local
    spare = put(present, groups - 1, (sd * random.normal(coef_key, sd.shape), local))
    coef, local = select(groups < state.capacity, spare, present)
    labels = jnp.where(state.labels < 0, -1, take(state.weights_local, state.labels))
    order = sort_rows(state.weights_local, state.capacity)
    state = state.with_per_cluster(take(state.per_cluster(), order))
    shared = Sticks(gates._replace(coef=coef, local=local), groups)
    return state._replace(labels=labels, count=total, weights_shared=shared)
