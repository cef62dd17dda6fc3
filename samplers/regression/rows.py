"""Each cluster's rows, as the Gaussian solves take them."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.core.state import State, Working
from dpm_shrink.samplers.numerics.slots import sizes, sum_by_label
from dpm_shrink.samplers.numerics.sorting import sort_rows

from .gaussian import Rows, RowSets, row_buckets


def cluster_rows(design: Array, working: Working, state: State) -> RowSets:
    """Of a (rows, 1 + p) design."""
    return rows_by_label(design, working, state, state.labels, in_order(state.labels, state))


def in_order(labels: Array, state: State) -> Array:
    """Positions in some `labels`, sorted by them. Those of -1 come last."""
    return sort_rows(jnp.where(labels < 0, state.capacity, labels), state.capacity + 1)


def rows_by_label(
    design: Array, working: Working, state: State, labels: Array, order: Any
) -> RowSets:
    """`order` has the row numbers of the `labels`, once those are sorted."""
    size = sizes(labels, state.capacity)

    def rows(slot: Array) -> Rows:
        first = jnp.sum(jnp.where(jnp.arange(len(size)) < slot, size, 0), dtype=jnp.int32)
        return Rows(design, working.target, working.weight, order, first, size[slot])

    masses = None
    if working.power is not None:
        masses = sum_by_label(working.power, state.labels, state.capacity)
    return RowSets(rows, size, state.count, row_buckets(*design.shape), masses)
