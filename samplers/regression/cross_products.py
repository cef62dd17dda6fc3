"""A long table's cross-products, kept from sweep to sweep and changed only for rows that moved.

That needs a Gaussian response whose rows never change: no common terms, subjects, censoring,
tempering or sampled cells. A cluster's are summed afresh before rounding costs them digits. They
are part of the state, so that their rounding does not depend on where a run was stopped.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import OTHER, ROW
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.numerics.slots import is_long, map_occupied
from dpm_shrink.samplers.numerics.sorting import true_rows

from .gaussian import RowSets, column_gram
from .rows import cluster_rows, in_order, rows_by_label

ROWS_PER_COLUMN = 256  # with fewer, they would not be small beside the table
FEW = 8  # if more than one row in this many has moved, all are summed afresh
FARTHEST = 10  # sds from 0, up to which a column's mean costs its squares few digits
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
    if changing or model.weights.nests or not model.response.is_fixed(data):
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
    old, labels, capacity = state.cross_products, state.labels, state.capacity
    moved, room = labels != old.labels, len(labels) // FEW

    def changed() -> tuple[Array, Array]:
        movers = true_rows(moved, room)

        def grams_by(labels: Array) -> Array:
            theirs = labels.at[movers].get(mode="fill", fill_value=-1)
            sets = rows_by_label(design, working, state, theirs, movers[in_order(theirs, state)])
            return map_occupied(lambda slot: column_gram(sets.of(slot)), state.count, capacity)

        come, gone = lax.map(grams_by, jnp.stack([labels, old.labels]))
        touched = jnp.any((come != 0) | (gone != 0), axis=(1, 2))[:, None]
        return old.grams + come - gone, old.wear + touched * _diagonals(old.grams + come)

    few = moved.sum() <= room
    grams, wear = lax.cond(few & moved.any(), changed, lambda: (old.grams, old.wear))
    # This also catches the digits that are lost when an outlier leaves.
    sound = few & jnp.all(wear <= MOST_WEAR * _diagonals(grams), axis=1)
    occupied = jnp.arange(capacity) < state.count

    def afresh() -> Array:
        sets = cluster_rows(design, working, state)

        def one(slot: Array) -> Array:
            return lax.cond(sound[slot], lambda: grams[slot], lambda: column_gram(sets.of(slot)))

        return map_occupied(one, state.count, capacity)

    grams = lax.cond(jnp.all(sound | ~occupied), lambda: grams * occupied[:, None, None], afresh)
    kept = CrossProducts(labels, grams, jnp.where((sound & occupied)[:, None], wear, 0.0))
    sets = rows_by_label(design, working, state, labels, partial(in_order, labels, state))
    return kept, sets._replace(buckets=[]).knowing(grams)


def statistic_sums(data: Data, state: State, by_rows: Callable[[], Array]) -> Array:
    """(capacity, statistics) each cluster's, from its cross-products if those have the digits."""
    kept, layout = state.cross_products, data.layout
    if data.row_data.weights is not None or data.row_data.precisions is not None:
        return by_rows()

    def from_grams() -> Array:
        totals, size = kept.grams[:, 0, :-1], kept.grams[:, 0, :1]
        values = totals[:, layout.numeric] - size * layout.centre
        squares = _diagonals(kept.grams)[:, layout.numeric] + size * layout.rounding
        squares -= layout.centre * (2 * values + size * layout.centre)
        return jnp.hstack([values, squares, totals @ layout.level_map])

    near = jnp.all(layout.centre**2 * layout.split(layout.metric)[0] <= FARTHEST**2)
    return lax.cond(near & jnp.all(kept.labels == state.labels), from_grams, by_rows)


def _diagonals(grams: Array) -> Array:
    return jnp.diagonal(grams, axis1=1, axis2=2)
