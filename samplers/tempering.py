"""Non-reversible parallel tempering (Syed et al. 2019).

Each rung sweeps a copy of the chain whose likelihood L is raised to an inverse temperature β. Even
and odd neighbours then offer to swap in turn, so that a state travels the ladder without diffusing.
Rungs i and j swap with the ratio (L_j / L_i)^(β_i - β_j). Only the first, where β is 1, is stored.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import OTHER

from .core import subjects
from .core.likelihood import completed, row_log_likelihood
from .core.metropolis import metropolis
from .core.nesting import by_component
from .core.parts import Model
from .core.state import Data, State
from .core.steps import UNDEFINED, Info, blank_info
from .numerics import random
from .numerics.slots import put, select, take

ROWS_AT_THE_TOP = 2.0  # the last rung's likelihood has the weight of this many rows
RESPACINGS = 10  # in warm-up
_LOST, _RISING, _FALLING = 0, 1, 2


class Ladder(NamedTuple):
    """The other rungs, and what is counted to space them."""

    hot: Annotated[State, OTHER]  # every rung's but the first, stacked
    inverse_temperatures: Annotated[Array, OTHER]  # falling from 1
    refusals: Annotated[Array, OTHER]  # each pair's chances of refusing, since the last respacing
    offers: Array  # the sweeps in that sum
    headings: Annotated[Array, OTHER]  # of each rung's state: which end it last touched
    trips: Array  # from the first rung to the last and back, since warm-up


def start(state: Any, rungs: int, total: float) -> Any:
    """As NumPy arrays. `total` is the weight of all the rows."""
    if rungs == 1:
        return None
    values: Any = (
        jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], rungs - 1, axis=0), state),
        np.geomspace(1, min(ROWS_AT_THE_TOP / total, 0.1), rungs),
        np.zeros(rungs - 1),
        np.int32(0),
        np.full(rungs, _LOST, np.int32),
        np.int32(0),
    )
    return Ladder(*values)


def at_temperature(data: Data, inverse: Array) -> Data:
    """The data with its likelihood raised to the scalar power `inverse`.

    Where missing cells are sampled the covariate model is not tempered, as it would be improper.
    """
    row_data = data.row_data._replace(weights=inverse * data.row_data.weights)
    of_covariates = inverse if data.missing is None else None
    return data._replace(row_data=row_data, inverse_temperature=of_covariates)


def log_likelihood(model: Model, data: Data, state: State) -> Array:
    """The log of all the likelihood that `at_temperature` raises to a power."""
    data = completed(model, data, state)
    total = jnp.sum(row_log_likelihood(model, data, state), where=data.real)
    if data.missing is not None:
        return total
    return total + model.covariates.log_total(*subjects.by_subject(data, by_component(state)))


def tempered(
    sweep: Callable[[random.Key, Array, Any], tuple[Any, Info]],
    height: Callable[[Any], Array],
    key: random.Key,
    state: Any,
    since: Array,
    tuned_after: Array,
) -> tuple[Any, Info, Array]:
    """A sweep on each rung and the swaps, and whether some rung's likelihood was NaN.

    `sweep` takes an inverse temperature, and `height` gives a state's log likelihood. `since`
    counts the sweeps from that at which the other rungs start, as copies of the first.
    """
    ladder, cold = state.ladder, state._replace(ladder=None)
    rungs = len(ladder.inverse_temperatures)
    states = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], jnp.where(since > 0, rest, first)]),
        cold,
        ladder.hot,
    )

    @jax.jit
    def on_rung(rung: Array, state: State) -> tuple[State, Info]:
        return sweep(random.fold(key, rung), ladder.inverse_temperatures[rung], state)

    def one(rung: Array, carry: tuple[State, Array, Info]) -> tuple[State, Array, Info]:
        new, info = on_rung(rung, take(carry[0], rung))
        return put(carry, rung, (new, height(new), info))

    zero, running = jnp.int32(0), jnp.where(since < 0, 1, rungs).astype(jnp.int32)
    blank = jax.tree.map(lambda leaf: jnp.stack([leaf] * rungs), blank_info(on_rung, zero, cold))
    states, heights, infos = lax.fori_loop(zero, running, one, (states, jnp.zeros(rungs), blank))

    log_ratio = jnp.diff(ladder.inverse_temperatures) * -jnp.diff(heights)
    decision = metropolis(random.fold(key, rungs), log_ratio)
    offered = (since >= 0) & ((jnp.arange(rungs - 1) + since) % 2 == 0)
    swaps = decision.accepted & offered
    order = jnp.arange(rungs) + jnp.pad(swaps, (0, 1)) - jnp.pad(swaps, (1, 0))
    states, ladder = take(states, order), _after_swaps(ladder, order, log_ratio)
    ladder = _tuned(ladder, since, tuned_after)
    cold = take(states, 0)
    ladder = ladder._replace(hot=jax.tree.map(lambda leaf: leaf[1:], states))
    # Rates are the first rung's, but a NaN on any rung can reach it.
    counts = {
        name: by_rung[0].at[UNDEFINED].set(by_rung[:, UNDEFINED].sum(dtype=by_rung.dtype))
        for name, by_rung in infos.counts.items()
    }
    info = take(infos, 0)._replace(counts=counts, overflowed=infos.overflowed.any())
    info |= decision.info("swap", offered)
    return cold._replace(ladder=ladder), info, jnp.isnan(heights).any()


def _after_swaps(ladder: Ladder, order: Array, log_ratio: Array) -> Ladder:
    """`order` is (rungs,) where each rung's state came from, and `log_ratio` is (rungs - 1,)."""
    headings = ladder.headings[order]
    at_top = jnp.where(headings[-1] == _LOST, _LOST, _FALLING).astype(jnp.int32)
    return ladder._replace(
        refusals=ladder.refusals + 1 - jnp.exp(jnp.minimum(log_ratio, 0)),
        offers=ladder.offers + 1,
        headings=headings.at[-1].set(at_top).at[0].set(_RISING),
        trips=ladder.trips + (headings[0] == _FALLING),
    )


def _tuned(ladder: Ladder, since: Array, tuned_after: Array) -> Ladder:
    """At times in warm-up, the rungs move halfway to where all pairs would reject equally often."""
    barrier = jnp.cumsum(jnp.pad(ladder.refusals / ladder.offers + 0.02, (1, 0)))
    logs = jnp.log(ladder.inverse_temperatures)
    even = jnp.interp(jnp.linspace(0, 1, len(logs)) * barrier[-1], barrier, logs)
    every = jnp.maximum(tuned_after // RESPACINGS, 4)
    due = (since > 0) & (since < tuned_after) & ((since + 1) % every == 0)
    powers = jnp.where(due, jnp.exp((logs + even) / 2), ladder.inverse_temperatures)
    counts = ladder.refusals, ladder.offers, ladder.trips
    anew = due | (since < 0) | (since + 1 == tuned_after)
    refusals, offers, trips = select(anew, jax.tree.map(jnp.zeros_like, counts), counts)
    return ladder._replace(
        inverse_temperatures=powers, refusals=refusals, offers=offers, trips=trips
    )
