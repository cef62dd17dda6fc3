"""Many sweeps in one compiled call, keeping the occupied clusters of each draw."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.axes import require_declared
from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.stored import Clusters, by_name

from .core import subjects
from .core.likelihood import common_line, noise_variances
from .core.parts import Model
from .core.state import Data, State
from .core.steps import UNDEFINED, Info, Moves, Step, blank_info
from .numerics import random
from .numerics.slots import put, sizes
from .regression.prior import RegressionPrior
from .sweep import sweep
from .tempering import tempered

CLUSTERS_PER_DRAW = 8  # room made in the buffers; with more, a call just returns fewer draws
ACCEPTANCE = "acceptance."  # and a move's name: (2,) accepted and proposed, in a draw's own sweep


class Plan(Protocol):
    """Sweep numbers count from 0 at the start of warm-up, and key each sweep's random numbers."""

    @property
    def key(self) -> Array: ...
    @property
    def warmup(self) -> Array: ...
    @property
    def thin(self) -> Array: ...
    @property
    def tempered_from(self) -> Array: ...
    def moves(self, number: Array, rows: Array) -> Moves: ...
    def steps(self, model: Model, data: Data) -> list[Step]: ...
    def score(self, model: Model, data: Data, state: State, info: Info) -> Array | None: ...


class Stretch(NamedTuple):
    """The outcome of one call. If it overflowed, its last sweep and all it returns are void."""

    state: State
    sweeps: Array  # done since the start of warm-up
    overflowed: Array
    capped: Array  # sweeps after warm-up in which `max_clusters` refused a move
    undefined: Array  # proposals after warm-up whose Metropolis ratio was NaN
    draws: Any = None  # entries of `per_draw` in use
    clusters: Any = None  # entries of `per_cluster` in use
    per_cluster: Any = None  # arrays by name, as is the next
    per_draw: Any = None
    score: Any = None  # the plan's, of the last sweep


def record(key: random.Key, model: Model, data: Data, state: State) -> tuple[Any, Any]:
    """A draw's values per cluster and per draw, by name."""
    fit, prior = state.regressions, RegressionPrior.of_clusters(model, data)
    new_coef, new_expected, _, new_noise = prior.draw_new(key, fit)
    clusters = Clusters(
        state.count,
        state.labels.astype(jnp.int8 if state.capacity <= 128 else jnp.int16),
        sizes(subjects.by_subject(data, state)[1].labels, state.capacity),
        *(fit.coef, fit.expected, new_coef, new_expected),
        *(noise_variances(model, data, state), prior.variance(new_noise)),
    )
    if model.has_slopes:
        clusters = clusters.plus(line := common_line(model, data, state), line)
    terms = model.by_term(lambda own, term: term.stored(data, state.terms[own][term.name]))
    records = (
        clusters,
        model.coefficients.record(fit),
        model.weights.record(state.weights),
        model.covariates.record(state.covariates),
        model.response.noise.record((fit.noise, new_noise)),
        model.response.record(state.response),
        {prefix_of(predictor): tuple(own.values()) for predictor, own in terms.items()},
    )
    require_declared(records)
    return by_name(records)


def advance(
    model: Model, room: int, data: Data, plan: Plan, state: State, sweeps: Array, stop: Array
) -> Stretch:
    """Run from sweep `sweeps` until `stop`, an overflow, or `room` draws."""
    sweep_keys, record_keys = random.split(plan.key)

    @jax.jit
    def one_sweep(state: State, number: Array) -> tuple[State, Info]:
        key, moves = random.hashed(sweep_keys, number), plan.moves(number, data.rows)

        def plain(key: random.Key, data: Data, state: State) -> tuple[State, Info]:
            return sweep(key, model, data, state, moves, plan.steps)

        if state.ladder is None:
            return plain(key, data, state)
        since, until = (at - plan.tempered_from for at in (number, plan.warmup))
        return tempered(plain, key, model, data, state, since, until)

    def next_sweep(carry: tuple[Stretch, Any]) -> tuple[Stretch, Any]:
        at = carry[0]
        (state, info), kept = one_sweep(at.state, at.sweeps), at.sweeps >= plan.warmup
        undefined = kept * sum(own[UNDEFINED] for own in info.counts.values())
        counted = at.capped + (info.capped & kept), at.undefined + jnp.int32(undefined)
        return Stretch(state, at.sweeps + 1, info.overflowed, *counted), info

    def stored(number: Array, state: State, counts: dict[str, Array]) -> tuple[Any, Any]:
        per_cluster, per_draw = record(random.hashed(record_keys, number), model, data, state)
        return per_cluster, per_draw | {ACCEPTANCE + k: v[:UNDEFINED] for k, v in counts.items()}

    def one_draw(carry: tuple[Stretch, Info]) -> tuple[Stretch, Info]:
        at = carry[0]
        kept = jnp.maximum(at.sweeps - plan.warmup, 0) // plan.thin
        due = plan.warmup + (kept + 1) * plan.thin
        now, info = lax.while_loop(
            lambda carry: (carry[0].sweeps < jnp.minimum(due, stop)) & ~carry[0].overflowed,
            next_sweep,
            (Stretch(*at[:5]), untried),
        )
        per_cluster, per_draw = stored(now.sweeps, now.state, info.counts)
        now = now._replace(
            draws=at.draws + (now.sweeps == due),
            clusters=at.clusters + jnp.where(now.sweeps == due, now.state.count, 0),
            per_cluster=jax.tree.map(
                lambda buffer, new: lax.dynamic_update_slice_in_dim(buffer, new, at.clusters, 0),
                at.per_cluster,
                per_cluster,
            ),
            per_draw=put(at.per_draw, at.draws, per_draw),
        )
        return now, info

    def going(carry: tuple[Stretch, Info]) -> Array:
        at = carry[0]
        has_room = (at.draws < room) & (at.clusters < room * CLUSTERS_PER_DRAW)
        return (at.sweeps < stop) & ~at.overflowed & has_room

    untried = blank_info(one_sweep, state, sweeps)
    own, common = jax.eval_shape(stored, sweeps, state, untried.counts)
    length, zero = room * CLUSTERS_PER_DRAW + state.capacity, jnp.int32(0)
    empty = (
        jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), own),
        jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), common),
    )
    first = Stretch(state, sweeps, jnp.array(False), zero, zero, zero, zero, *empty)
    last, info = lax.while_loop(going, one_draw, (first, untried))
    return last._replace(score=plan.score(model, data, last.state, info))
