"""A long table's cross-products, kept from sweep to sweep and changed only for rows that moved.

They are part of the state, so that their rounding does not depend on where a run was stopped.
"""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import OTHER, ROW
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.numerics.slots import is_long, map_occupied, sizes, take

from .gaussian import Rows, RowSets, column_gram
from .rows import cluster_rows

ROWS_PER_COLUMN = 256  # with fewer, they would not be small beside the table
MOST_WEAR = 32  # roundings of a cluster's squares, after which they are summed afresh


class CrossProducts(NamedTuple):
    """They keep the labels that they were summed for, so no move need update or permute them."""

    labels: Annotated[Any, ROW]
    grams: Annotated[Any, OTHER, OTHER, OTHER]  # (capacity, 2 + p, 2 + p) each `column_gram`
    wear: Annotated[Any, OTHER, OTHER]  # (capacity, 2 + p) summed diagonals, to bound rounding

    def emptied(self, capacity: int) -> "CrossProducts":
        return _empty(len(self.labels), capacity, self.wear.shape[1])


def start(model: Model, data: Data, capacity: int) -> CrossProducts | None:
    """None unless the table is long, and only its labels change between sweeps."""
    rows, columns = data.design.shape
    changing = any(model.predictors) or model.coefficients.whitens or model.rungs > 1
    changing |= data.missing is not None or data.row_data.subjects is not None
    if changing or not model.response.is_fixed(data):
        return None
    wanted = is_long(rows) and rows >= ROWS_PER_COLUMN * columns
    return _empty(rows, capacity, columns + 1) if wanted else None


def _empty(rows: int, capacity: int, width: int) -> CrossProducts:
    shapes = (capacity, width, width), (capacity, width)
    return CrossProducts(np.full(rows, -1, np.int32), *map(np.zeros, shapes))


def updated(design: Array, working: Working, state: State) -> tuple[CrossProducts, RowSets]:
    """The cross-products for the state's labels, and the clusters' rows with them attached.

    `design` is (rows, 1 + p).
    """
    old, stayed = state.cross_products, state.labels == state.cross_products.labels
    sets = cluster_rows(design, working, state, last=stayed)
    arrivals = sizes(jnp.where(stayed, -1, state.labels), state.capacity)
    left = cluster_rows(design, working, state._replace(labels=jnp.where(stayed, -1, old.labels)))

    def one(slot: Array) -> tuple[Array, Array]:
        rows, leavers = sets.of(slot), left.of(slot)
        few = 2 * (arrivals[slot] + leavers.size) < rows.size

        def part(rows: Rows, size: Array) -> Array:
            return column_gram(rows._replace(size=jnp.where(few, size, 0)))

        gram, wear = take((old.grams, old.wear), slot)
        gram += part(rows, arrivals[slot])
        wear += jnp.diagonal(gram)
        gram -= part(leavers, leavers.size)
        # This also catches the digits that are lost when an outlier leaves.
        sound = few & jnp.all(wear <= MOST_WEAR * jnp.diagonal(gram))
        return lax.cond(sound, lambda: (gram, wear), lambda: (column_gram(rows), 0 * wear))

    grams, wear = map_occupied(one, state.count, state.capacity)
    return CrossProducts(state.labels, grams, wear), sets.knowing(grams)
