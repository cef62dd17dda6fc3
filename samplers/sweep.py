"""The one sweep, which every model runs, and the state it starts from."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import random, regressions, search
from .allocation import allocate
from .parts import Model
from .state import Data, Report, State


class Moves(NamedTuple):
    """Which moves are on. Warm-up holds the partition's back while the regressions settle."""

    rows: Array | bool = True
    groups: Array | bool = True
    search: Array | bool = False  # not an exact move, so for warm-up alone


EXACT_MOVES = Moves()


def start(model: Model, data: Data, labels: np.ndarray, capacity: int, noise: float) -> State:
    """A state of NumPy arrays with the real rows in clusters 0, 1, ... as `labels` says.

    Its parameters are placeholders: run a sweep with `Moves(rows=False)` first.
    """
    padded, p = data.design.shape[0], data.design.shape[1] - 1
    fit = regressions.start(model.coefficients, capacity, p, noise)
    values: Any = (
        np.pad(labels.astype(np.int32), (0, padded - len(labels)), constant_values=-1),
        np.int32(labels.max() + 1),
        fit._replace(noise_scale=data.hyper.noise_scale),
        *model.covariates.start(data, capacity),
        *model.weights.start(capacity, p),
        None if data.missing is None else data.design,
    )
    return State(*values)


def grow(state: State, capacity: int) -> State:
    """The same state with more slots, as NumPy arrays."""

    def pad(leaf: Array) -> np.ndarray:
        return np.pad(
            np.asarray(leaf), [(0, capacity - len(leaf))] + [(0, 0)] * (leaf.ndim - 1), "edge"
        )

    return state.with_per_cluster(jax.tree.map(pad, state.per_cluster()))


def completed(data: Data, state: State) -> Data:
    """The data with the missing cells as the state has them."""
    if state.design is None:
        return data
    return data._replace(design=state.design, summands=data.layout.summands(state.design, jnp))


def sweep(
    key: random.Key, model: Model, data: Data, state: State, moves: Moves = EXACT_MOVES
) -> tuple[State, Report]:
    keys = iter(random.split(key, 7))
    data = completed(data, state)
    state, rows = allocate(next(keys), model, data, state, jnp.asarray(moves.rows))
    working = model.response.working(
        next(keys), data.y, lambda: regressions.linear_predictor(data.design, state)
    )
    if data.missing is not None:
        noise = model.response.variance(data.hyper, state.regressions.noise)
        state = model.covariates.impute(next(keys), data, state, working, noise)
        data = completed(data, state)
    regroup_key, calm = next(keys), Report(jnp.array(False), jnp.array(False))
    state, groups = lax.cond(
        moves.groups,
        lambda: model.weights.regroup(regroup_key, model, data, state, working),
        lambda: (state, calm),
    )
    if search.applies(model, data):
        # A loop of 0 or 1 rounds, since under `vmap` a `cond` would search in every sweep.
        own, rounds = random.fold(key, 7), jnp.int32(moves.search)
        state = lax.fori_loop(
            0, rounds, lambda _, state: search.search(own, model, data, state, working), state
        )
    state = regressions.update(next(keys), model, data, state, working)
    state = model.covariates.update(next(keys), data, state)
    state = model.weights.update(next(keys), data, state)
    return state, Report(rows.overflowed | groups.overflowed, rows.capped | groups.capped)
