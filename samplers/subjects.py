"""The data and the state as the weights and the covariate model see them: a row per subject."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.known import NOTHING

from .state import Data, State


def by_subject(data: Data, state: State) -> tuple[Data, State]:
    """Without subjects, each row is one."""
    subjects = data.known.subjects
    if subjects is None:
        return data, state
    data = Data(
        *(data.hyper, data.layout, subjects.design, subjects.summands),
        *(jnp.zeros(len(subjects.first)), subjects.count, None),
        known=NOTHING,
        heat=data.heat,
    )
    return data, state._replace(labels=jnp.where(data.real, state.labels[subjects.first], -1))


def by_row(data: Data, values: Array, padding: int | bool = -1) -> Array:
    if data.known.subjects is None:
        return values
    return jnp.where(data.real, data.known.by_row(values), padding)


def totals(data: Data, values: Array) -> Array:
    """Over each subject's real rows, along the first axis."""
    if data.known.subjects is None:
        return values
    return data.known.totals(jnp.where(data.real, values.T, 0.0).T)


def updated(update: Callable[[Data, State], State], data: Data, state: State) -> State:
    """An update that leaves the labels as they are."""
    return update(*by_subject(data, state))._replace(labels=state.labels)
