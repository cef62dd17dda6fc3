"""The data and the state as the weights and the covariate model see them: a row per subject."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.row_data import Subjects
from dpm_shrink.samplers.numerics.slots import all_at_once, take

from .state import Data, State


def by_subject(data: Data, state: State) -> tuple[Data, State]:
    """The data and the state with a row for each subject. Without subjects, they are unchanged."""
    subjects = data.row_data.subjects
    if subjects is None:
        return data, state
    rows = subjects.design, subjects.statistics, jnp.zeros(len(subjects.first)), subjects.count
    data = Data(data.hyper, data.layout, *rows, inverse_temperature=data.inverse_temperature)
    labels, components = jax.tree.map(
        lambda of_rows: jnp.where(data.real, of_rows[subjects.first], -1),
        (state.labels, state.components),
    )
    return data, state._replace(labels=labels, components=components)


def by_row(data: Data, values: Array, padding: int | bool = -1) -> Array:
    """(rows,) from (subjects,)."""
    if data.row_data.subjects is None:
        return values
    return jnp.where(data.real, data.row_data.by_row(values), padding)


def totals(data: Data, values: Array) -> Array:
    """(subjects, ...) sums of (rows, ...) values, over the real rows."""
    if data.row_data.subjects is None:
        return values
    if all_at_once():
        return _sorted_totals(data, data.row_data.subjects, values)
    return data.row_data.totals(jnp.where(data.real, values.T, 0.0).T)


def _sorted_totals(data: Data, subjects: Subjects, values: Array) -> Array:
    """Without a scatter: see `slots.sum_by_label`. Subjects are too many for its masks.

    With the rows sorted, each adds the one 1, 2, 4, ... places on, if that is its subject's too. A
    subject's first row then holds its sum.
    """
    owners, places = subjects.of_row[subjects.order], jnp.arange(len(values))

    def doubled(step: Array, sums: Array) -> Array:
        ahead = places + (1 << step)
        joins = (ahead < data.rows) & (take(owners, ahead) == owners)
        return sums + jnp.where(joins, take(sums, ahead).T, 0.0).T

    sums = lax.fori_loop(0, (len(values) - 1).bit_length(), doubled, values[subjects.order])
    is_real = jnp.arange(len(subjects.starts)) < subjects.count
    return jnp.where(is_real, sums[subjects.starts].T, 0.0).T
