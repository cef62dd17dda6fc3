"""The gates' state, and the order in which moves on the groups need it."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import OTHER, SLOT, Means
from dpm_shrink.samplers.core.axes import take_along
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, Regressions, State
from dpm_shrink.samplers.core.steps import Need
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import put, select, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.weights.allocation import open_slots


class Sticks(NamedTuple):
    """Slots are only ever permuted, so the empty ones still name the empty sticks."""

    stick: Annotated[Any, SLOT]
    gates: Annotated[Regressions, Means(SLOT, OTHER)]  # in the order of the sticks
    groups: Any = None  # if they are counted: the sticks in use, which fill the first slots


def needs(move: str, model: Model) -> Iterator[Need]:
    """What a move needs if it changes the groups with no regard to a model of the covariates."""
    yield Need(move, "covariates that are conditioned on", not model.covariates.modelled)


def moved_to(length: int, source: Any, place: Any) -> Array:
    """(length,) the order in which item `source` has gone to `place`, and the rest keep theirs."""
    at = jnp.arange(length, dtype=jnp.int32)
    others = at + ((source <= at) & (at < place)) - ((place < at) & (at <= source))
    return jnp.where(at == place, source, others).astype(jnp.int32)


def in_stick_order(
    key: random.Key, model: Model, prior: RegressionPrior, data: Data, state: State
) -> State:
    """With slot j holding stick j, and a spare group and gate from the prior after those in use.

    `prior` is the gates'. `count` then covers all the groups, empty or not.
    """
    open_key, scales_key, coef_key = random.split(key, 3)
    stick, gates, groups = state.weights
    total = jnp.minimum(groups + 1, state.capacity)
    state = open_slots(open_key, model, data, state, total)
    local = prior.coefficients.draw_local(scales_key, prior.hyper, gates.coef.shape[1] - 1)
    sd, present = prior.sd(local, gates.shared), (gates.coef, gates.local)
    spare = put(present, groups - 1, (sd * random.normal(coef_key, sd.shape), local))
    coef, local = select(groups < state.capacity, spare, present)
    state = state._replace(
        labels=jnp.where(state.labels < 0, -1, take(stick, state.labels)),
        count=total,
        weights=Sticks(stick, gates._replace(coef=coef, local=local), groups),
    )
    return take_along(SLOT, state, sort_rows(stick, state.capacity))
