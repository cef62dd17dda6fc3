"""Each cluster's rows, as the Gaussian solves take them."""

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.numerics.gaussian import Rows, RowSets, row_buckets, sort_rows
from dpm_shrink.samplers.numerics.slots import sizes
from dpm_shrink.samplers.state import State, Working


def cluster_rows(design: Array, working: Working, state: State) -> RowSets:
    order = sort_rows(jnp.where(state.labels < 0, state.capacity, state.labels))
    size = sizes(state.labels, state.capacity)

    def rows(slot: Array) -> Rows:
        first = jnp.sum(jnp.where(jnp.arange(len(size)) < slot, size, 0), dtype=jnp.int32)
        return Rows(design, working.target, working.weight, order, first, size[slot])

    masses = None
    if working.power is not None:
        masses = jax.ops.segment_sum(working.power, state.labels, state.capacity)
    return RowSets(rows, size, state.count, row_buckets(*design.shape), masses)
