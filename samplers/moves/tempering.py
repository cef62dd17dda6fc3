"""Non-reversible parallel tempering (Syed et al. 2019).

Each rung sweeps a copy of the chain whose likelihood is raised to the rung's heat. Even and odd
neighbours then offer to swap in turn, so that a state travels the ladder without diffusing. Only
the first rung, whose heat is 1, is ever recorded.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.coefficients.regressions import own_log_likelihood
from dpm_shrink.samplers.numerics import random, ridge
from dpm_shrink.samplers.numerics.slots import put, select, take
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, Report, State

from .missing import completed

ROWS_AT_THE_TOP = 2.0  # what the whole table is worth on the last rung
RESPACINGS = 10  # in warm-up
_LOST, _RISING, _FALLING = 0, 1, 2


class Ladder(NamedTuple):
    hot: State  # every rung's but the first, stacked
    heats: Array  # falling from 1
    refusals: Array  # each pair's chances of refusing a swap, summed since the last respacing
    offers: Array  # the sweeps in that sum
    headings: Array  # of each rung's state: which end it last touched
    trips: Array  # from the first rung to the last and back, since warm-up


def start(state: State, rungs: int, data: Data) -> Any:
    """As NumPy arrays."""
    if rungs == 1:
        return None
    total = np.sum(np.asarray(data.known.weights)[: data.rows])
    values: Any = (
        jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], rungs - 1, axis=0), state),
        np.geomspace(1, min(ROWS_AT_THE_TOP / total, 0.1), rungs),
        np.zeros(rungs - 1),
        np.int32(0),
        np.full(rungs, _LOST, np.int32),
        np.int32(0),
    )
    return Ladder(*values)


def heated(data: Data, heat: Array) -> Data:
    """Where cells are sampled, the covariate model keeps its power: with less it is improper."""
    known = data.known._replace(weights=heat * data.known.weights)
    return data._replace(known=known, heat=heat if data.missing is None else None)


def log_likelihood(model: Model, data: Data, state: State) -> Array:
    """Of all that `heated` raises to a power."""
    data = completed(model, data, state)
    total = jnp.sum(own_log_likelihood(model, data, state), where=data.real)
    if data.missing is not None:
        return total
    return total + model.covariates.log_total(*subjects.by_subject(data, state))


def tempered(
    sweep: Callable[[random.Key, Data, State], tuple[State, Report]],
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    since: Array,
    tuned_after: Array,
) -> tuple[State, Report]:
    """A sweep on each rung, and the swaps.

    `since` counts the sweeps from that at which the other rungs start, as copies of the first.
    """
    ladder, cold = state.ladder, state._replace(ladder=None)
    rungs = len(ladder.heats)
    states = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], jnp.where(since > 0, rest, first)]),
        cold,
        ladder.hot,
    )

    def one(rung: Array, carry: tuple[State, Array, Report]) -> tuple[State, Array, Report]:
        own = heated(data, ladder.heats[rung])
        new, report = sweep(random.fold(key, rung), own, take(carry[0], rung))
        return put(carry, rung, (new, log_likelihood(model, data, new), report))

    calm = Report(*jnp.zeros((2, rungs), bool))
    running = jnp.where(since < 0, 1, rungs).astype(jnp.int32)
    states, heights, reports = lax.fori_loop(0, running, one, (states, jnp.zeros(rungs), calm))

    log_ratio = jnp.diff(ladder.heats) * -jnp.diff(heights)
    swaps = ridge.accepts(random.fold(key, rungs), log_ratio)
    swaps &= (since >= 0) & ((jnp.arange(rungs - 1) + since) % 2 == 0)
    order = jnp.arange(rungs) + jnp.pad(swaps, (0, 1)) - jnp.pad(swaps, (1, 0))
    states, ladder = take(states, order), _after_swaps(ladder, order, log_ratio)
    ladder = _tuned(ladder, since, tuned_after)
    cold = take(states, 0)
    labels = jnp.where(jnp.isnan(heights).any(), -1, cold.labels)  # which the driver reports
    ladder = ladder._replace(hot=jax.tree.map(lambda leaf: leaf[1:], states))
    report = Report(reports.overflowed.any(), reports.capped[0])
    return cold._replace(labels=labels, ladder=ladder), report


def _after_swaps(ladder: Ladder, order: Array, log_ratio: Array) -> Ladder:
    headings = ladder.headings[order]
    at_top = jnp.where(headings[-1] == _LOST, _LOST, _FALLING).astype(jnp.int32)
    return ladder._replace(
        refusals=ladder.refusals + 1 - jnp.exp(jnp.minimum(log_ratio, 0)),
        offers=ladder.offers + 1,
        headings=headings.at[-1].set(at_top).at[0].set(_RISING),
        trips=ladder.trips + (headings[0] == _FALLING),
    )


def _tuned(ladder: Ladder, since: Array, tuned_after: Array) -> Ladder:
    """Now and then, heats move halfway to where every pair would refuse as often."""
    barrier = jnp.cumsum(jnp.pad(ladder.refusals / ladder.offers + 0.02, (1, 0)))
    logs = jnp.log(ladder.heats)
    even = jnp.interp(jnp.linspace(0, 1, len(logs)) * barrier[-1], barrier, logs)
    every = jnp.maximum(tuned_after // RESPACINGS, 4)
    due = (since > 0) & (since < tuned_after) & ((since + 1) % every == 0)
    heats = jnp.where(due, jnp.exp((logs + even) / 2), ladder.heats)
    counts = ladder.refusals, ladder.offers, ladder.trips
    anew = due | (since < 0) | (since + 1 == tuned_after)
    refusals, offers, trips = select(anew, jax.tree.map(jnp.zeros_like, counts), counts)
    return ladder._replace(heats=heats, refusals=refusals, offers=offers, trips=trips)
