"""The one sweep, which every model runs, and the state it starts from."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import subjects
from .coefficients import regressions, tally
from .common import intercepts
from .common.linear import draw_together
from .moves import missing, search, tempering
from .moves.allocation import allocate
from .moves.missing import completed
from .numerics import random
from .numerics.slots import rarely
from .parts import Model
from .state import CALM, Data, Report, State


class Moves(NamedTuple):
    """Which moves are on. Warm-up holds the partition's back while the regressions settle."""

    rows: Array | bool = True
    groups: Array | bool = True
    search: Array | bool = False  # not an exact move, so for warm-up alone
    terms: Array | bool = True  # curves and pairs come and go
    tuning: Array | bool = False  # a count's stand-in is learnt, not corrected: for warm-up alone
    thorough: Array | bool = True  # the draws are kept, and so worth more passes over the scales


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
        *model.weights.start(capacity, p, int(labels.max()) + 1),
        None if data.missing is None else data.design,
        model.common.start(data),
        model.response.start(),
        model.response.start_rows(data),
        intercepts.start(model, data),
    )
    state = State(*values)._replace(tally=tally.start(model, data, capacity))
    return state._replace(ladder=tempering.start(state, model.rungs, data))


def grow(state: State, capacity: int) -> State:
    """The same state with this many slots, which must hold its clusters, as NumPy arrays."""

    def grown(state: State, axis: int) -> State:
        def pad(leaf: Array) -> np.ndarray:
            return np.take(np.asarray(leaf), np.arange(capacity), axis, mode="clip")

        return state.with_per_cluster(jax.tree.map(pad, state.per_cluster()))

    ladder = state.ladder and state.ladder._replace(hot=grown(state.ladder.hot, 1))
    sums = state.tally and tally.empty(len(state.labels), capacity, state.tally.wear.shape[1])
    return grown(state, 0)._replace(ladder=ladder, tally=sums)


def sweep(
    key: random.Key, model: Model, data: Data, state: State, moves: Moves = EXACT_MOVES
) -> tuple[State, Report]:
    keys = iter(random.split(key, 7))
    search_key, rearrange_key, missing_key, common_key = (random.fold(key, n) for n in range(7, 11))
    centring_key, level_key, subject_key = (random.fold(key, n) for n in range(11, 14))
    data, state = intercepts.centred(centring_key, model, completed(model, data, state), state)
    state = model.weights.rearrange(rearrange_key, model, data, state, moves.rows & moves.groups)
    state, rows = allocate(next(keys), model, data, state, jnp.asarray(moves.rows))
    data, state = intercepts.uncentred(model, data, state)

    conjugate = model.covariates.modelled and not model.common.has_slopes
    conjugate &= model.response.augments(data)
    if data.missing is not None and not conjugate:
        state = missing.redraw(missing_key, model, data, state)
        data = completed(model, data, state)
    means = partial(regressions.row_means, data, state)
    state, working = model.response.working(next(keys), data, state, means, moves.tuning)
    if data.missing is not None and conjugate:
        noise = model.response.variance(data.hyper, state.regressions.noise)
        state = model.covariates.impute(next(keys), data, state, working.less(data.offset), noise)
        data = completed(model, data, state)

    grow = jnp.asarray(moves.terms)
    state, offset = model.common.update(common_key, model, data, state, working, grow)
    if state.intercepts is not None:
        if not model.common.has_slopes:  # whose own joint draws do this
            nothing = partial(model.common.release, level_key, data, state)
            state, _ = draw_together(level_key, model, data, state, working, offset, [nothing])
        state = intercepts.update(subject_key, model, data, state, working)
        offset = regressions.offset(model, data, state)
    data = data._replace(offset=offset)
    regroup = partial(model.weights.regroup, next(keys), model, data, state, working)
    state, groups = lax.cond(moves.groups, regroup, lambda: (state, CALM))
    working = working.less(regressions.offset(model, data, state))  # regrouping may move it
    if search.applies(model, data):
        climb = partial(search.search, search_key, model, data, working=working)
        state = rarely(moves.search, climb, state)
    state = regressions.update(next(keys), model, data, state, working, moves.thorough)
    state = subjects.updated(partial(model.covariates.update, next(keys)), data, state)
    state = subjects.updated(partial(model.weights.update, next(keys)), data, state)
    return state, Report(rows.overflowed | groups.overflowed, rows.capped | groups.capped)
