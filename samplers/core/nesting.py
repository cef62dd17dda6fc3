"""Views of a state in which each cluster holds components of the covariates.

Such a state has two partitions of the rows. `labels` index the regressions, and `components`, which
divide the clusters further, index the covariates' parameters. Each fills the first slots.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import SLOT
from dpm_shrink.samplers.numerics.slots import sum_by_label, take

from .axes import map_along
from .state import State


def component_table(state: State) -> tuple[Array, Array]:
    """(slots,) each component's size and cluster, which are 0 for an empty slot."""
    assert state.components is not None
    ones_and_labels = jnp.column_stack([jnp.ones_like(state.labels), state.labels])
    size, total = sum_by_label(ones_and_labels, state.components, state.capacity).T
    return size.astype(jnp.int32), (total // jnp.maximum(size, 1)).astype(jnp.int32)


def sharing(state: State, sources: Array) -> State:
    """With a copy in each slot of the regression in the slot that (slots,) `sources` name."""
    copies = map_along(SLOT, partial(take, index=sources), state.regressions)
    return state._replace(regressions=copies)


def by_component(state: State) -> State:
    """The state as a plain mixture of components, each with a copy of its cluster's regression."""
    if state.components is None:
        return state
    labels, state = state.components, sharing(state, component_table(state)[1])
    return state._replace(labels=labels, count=labels.max() + 1, components=None)
