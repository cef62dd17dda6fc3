"""The data and the state as the weights and the covariate model see them: a row per subject."""

import jax.numpy as jnp
from jax import Array

from .state import Data, State


def by_subject(data: Data, state: State) -> tuple[Data, State]:
    """The data and the state with a row for each subject. Without subjects, they are unchanged."""
    subjects = data.row_data.subjects
    if subjects is None:
        return data, state
    rows = subjects.design, subjects.statistics, jnp.zeros(len(subjects.first)), subjects.count
    data = Data(data.hyper, data.layout, *rows, inverse_temperature=data.inverse_temperature)
    return data, state._replace(labels=jnp.where(data.real, state.labels[subjects.first], -1))


def by_row(data: Data, values: Array, padding: int | bool = -1) -> Array:
    """(rows,) from (subjects,)."""
    if data.row_data.subjects is None:
        return values
    return jnp.where(data.real, data.row_data.by_row(values), padding)


def totals(data: Data, values: Array) -> Array:
    """(subjects, ...) sums of (rows, ...) values, over the real rows."""
    if data.row_data.subjects is None:
        return values
    return data.row_data.totals(jnp.where(data.real, values.T, 0.0).T)
