"""Many sweeps in one compiled call, keeping the occupied clusters of each draw."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import subjects
from .coefficients import regressions
from .common import intercepts
from .moves.tempering import tempered
from .numerics import random
from .numerics.slots import put, sizes
from .parts import Model
from .state import Data, Report, State
from .sweep import Moves, completed, sweep

CLUSTERS_PER_DRAW = 8  # room made in the buffers; with more, a call just returns fewer draws
SEARCH_EVERY, MOST_SEARCHES = 16, 32
EAGER_SWEEPS = 150  # in which even a long table tries a split or merge every time


class Schedule(NamedTuple):
    """Sweep numbers count from 0 at the start of warm-up, and key each sweep's random numbers."""

    key: Array
    rows_from: Array
    groups_from: Array
    warmup: Array
    thin: Array
    terms_from: Array
    tempered_from: Array

    def moves(self, number: Array) -> Moves:
        """Searches end by two thirds of the way through warm-up, and exact sweeps do the rest."""
        since = number - self.groups_from
        searching = (since > 0) & (since <= SEARCH_EVERY * MOST_SEARCHES)
        searching &= (since % SEARCH_EVERY == 0) & (number < self.warmup // 3 * 2)
        rows, terms = number >= self.rows_from, number >= self.terms_from
        tuning, kept = number < self.warmup // 10 * 9, number >= self.warmup
        return Moves(rows, since >= 0, searching, terms, tuning, kept)


class Stretch(NamedTuple):
    """The outcome of one call. If it overflowed, its last sweep and all it returns are void."""

    state: State
    sweeps: Array  # done since the start of warm-up
    overflowed: Array
    capped: Array  # sweeps after warm-up in which `max_clusters` refused a move
    draws: Array  # entries of `per_draw` in use
    clusters: Array  # entries of `per_cluster` in use
    per_cluster: dict[str, Array]
    per_draw: dict[str, Array]
    log_likelihood: Any = None  # of the last state


def record(key: random.Key, model: Model, data: Data, state: State) -> tuple[Any, Any]:
    """A draw's values per cluster and per draw, with one prior draw to stand for new clusters."""
    fit, hyper = state.regressions, data.hyper
    new_coef, new_expected, _, new_noise = regressions.draw_new(key, model, hyper, fit)
    line, common = model.common.record(data, state)
    coefs = fit.coef, fit.expected, new_coef, new_expected
    coef, expected, new_coef, new_expected = coefs if line is None else (c + line for c in coefs)
    per_cluster = {
        "size": sizes(subjects.by_subject(data, state)[1].labels, state.capacity),
        "coef": coef,
        "expected": expected,
        "noise": model.response.variance(hyper, fit.noise),
    }
    per_draw = {
        "count": state.count,
        "labels": state.labels.astype(jnp.int8 if state.capacity <= 128 else jnp.int16),
        "new_coef": new_coef,
        "new_expected": new_expected,
        "new_noise": model.response.variance(hyper, new_noise),
        **common,
        **model.response.record(state),
        **intercepts.record(state),
    }
    scale = model.coefficients.global_scale(fit.local, fit.shared)
    if scale is not None:
        (per_cluster if scale.ndim else per_draw)["global_scale"] = scale
    for part in (model.covariates, model.weights):
        own, shared = part.record(state)
        per_cluster |= own
        per_draw |= shared
    return per_cluster, per_draw


def advance(
    model: Model,
    room: int,
    data: Data,
    schedule: Schedule,
    state: State,
    sweeps: Array,
    stop: Array,
) -> Stretch:
    """Run from sweep `sweeps` until `stop`, an overflow, or `room` draws."""
    sweep_keys, record_keys = random.split(schedule.key)
    # On a long table a split or merge costs more than the rest, and is soon rarely accepted.
    regroup_every = jnp.clip(data.rows // 2000, 1, 25)

    def one_sweep(carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, number, _, capped = carry
        early = number < jnp.minimum(schedule.warmup, schedule.groups_from + EAGER_SWEEPS)
        due = early | (number % regroup_every == 0)
        moves = schedule.moves(number)
        moves = moves._replace(groups=due & moves.groups)

        def plain(key: random.Key, data: Data, state: State) -> tuple[State, Report]:
            return sweep(key, model, data, state, moves)

        key = random.fold(sweep_keys, number)
        if state.ladder is None:
            state, report = plain(key, data, state)
        else:
            since, until = (at - schedule.tempered_from for at in (number, schedule.warmup))
            state, report = tempered(plain, key, model, data, state, since, until)
        capped += report.capped & (number >= schedule.warmup)
        return state, number + 1, report.overflowed, capped

    def one_draw(at: Stretch) -> Stretch:
        kept = jnp.maximum(at.sweeps - schedule.warmup, 0) // schedule.thin
        due = schedule.warmup + (kept + 1) * schedule.thin
        state, number, overflowed, capped = lax.while_loop(
            lambda carry: (carry[1] < jnp.minimum(due, stop)) & ~carry[2], one_sweep, at[:4]
        )
        per_cluster, per_draw = record(random.fold(record_keys, number), model, data, state)
        return Stretch(
            *(state, number, overflowed, capped),
            draws=at.draws + (number == due),
            clusters=at.clusters + jnp.where(number == due, state.count, 0),
            per_cluster=jax.tree.map(
                lambda buffer, new: lax.dynamic_update_slice_in_dim(buffer, new, at.clusters, 0),
                at.per_cluster,
                per_cluster,
            ),
            per_draw=put(at.per_draw, at.draws, per_draw),
        )

    def going(at: Stretch) -> Array:
        has_room = (at.draws < room) & (at.clusters < room * CLUSTERS_PER_DRAW)
        return (at.sweeps < stop) & ~at.overflowed & has_room

    own, common = jax.eval_shape(lambda: record(record_keys, model, data, state))
    length, zero = room * CLUSTERS_PER_DRAW + state.capacity, jnp.int32(0)
    empty = (
        jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), own),
        jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), common),
    )
    first = Stretch(state, sweeps, jnp.array(False), zero, zero, zero, *empty)
    last = lax.while_loop(going, one_draw, first)
    ending = model, completed(model, data, last.state), last.state
    found = model.weights.log_likelihood(*ending) + intercepts.log_occam_factor(*ending)
    return last._replace(log_likelihood=found)
