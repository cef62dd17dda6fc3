"""Each cluster's rows, as the Gaussian solves take them."""

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.core.state import State, Working
from dpm_shrink.samplers.numerics.slots import sizes
from dpm_shrink.samplers.numerics.sorting import sort_rows

from .gaussian import Rows, RowSets, row_buckets


def cluster_rows(
    design: Array, working: Working, state: State, last: Array | None = None
) -> RowSets:
    """Of a (rows, 1 + p) design. Within a cluster, rows in the (rows,) mask `last` come last."""
    groups, kinds = jnp.where(state.labels < 0, state.capacity, state.labels), state.capacity + 1
    order = sort_rows(groups, kinds) if last is None else sort_rows(2 * groups + last, 2 * kinds)
    size = sizes(state.labels, state.capacity)

    def rows(slot: Array) -> Rows:
        first = jnp.sum(jnp.where(jnp.arange(len(size)) < slot, size, 0), dtype=jnp.int32)
        return Rows(design, working.target, working.weight, order, first, size[slot])

    masses = None
    if working.power is not None:
        masses = jax.ops.segment_sum(working.power, state.labels, state.capacity)
    return RowSets(rows, size, state.count, row_buckets(*design.shape), masses)
