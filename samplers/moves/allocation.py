"""Every row's cluster at once, given the components' parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import fold_blocks, is_long, replace_slots, sizes, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.parts import Model, Offer
from dpm_shrink.samplers.state import CALM, Data, Report, State

FEW = 16  # components that at most one row in this many may join are scored on those rows alone
Best = tuple[Array, Array]  # each row's top score so far, and its slot


def allocate(
    key: random.Key, model: Model, data: Data, state: State, active: Array
) -> tuple[State, Report]:
    offer_key, new_key, choice_key = random.split(key, 3)
    members, theirs = subjects.by_subject(data, state)
    offer = model.weights.offer(offer_key, members, theirs)
    if offer is None:
        return state, CALM
    overflowed = offer.total > state.capacity
    offer = offer._replace(total=jnp.minimum(offer.total, state.capacity))
    state = open_slots(new_key, model, data, state, offer.total)
    chosen = _choose(choice_key, model, data, state, offer)
    labels = jnp.where(offer.movable & members.real & active, chosen, theirs.labels)
    labels = subjects.by_row(data, labels)
    # The Gibbs draw is a proposal for the posterior restricted to `max_clusters`.
    capped = jnp.sum(sizes(labels, state.capacity) > 0) > data.hyper.max_clusters
    state = close_gaps(state._replace(labels=jnp.where(capped, state.labels, labels)))
    return state, Report(overflowed, capped)


def open_slots(key: random.Key, model: Model, data: Data, state: State, total: Array) -> State:
    """Draw the empty components up to `total` from the prior, given the shared values."""
    fit = state.regressions

    def draw(slot: Array) -> tuple[Any, ...]:
        y_key, x_key = random.split(random.fold(key, slot))
        no_rows = jnp.zeros(()), jnp.zeros(data.summands.shape[1])
        x_local = model.covariates.draw(x_key, data, state.x_shared, *no_rows)
        return *regressions.draw_new(y_key, model, data.hyper, fit), x_local

    filled = replace_slots(draw, state.count, total, state.capacity, state.per_cluster()[:-1])
    return state.with_per_cluster((*filled, state.weights_local))


def _choose(key: random.Key, model: Model, data: Data, state: State, offer: Offer) -> Array:
    """Gumbel-max over blocks of components, so that nothing is rows × capacity."""
    labels = subjects.by_subject(data, state)[1].labels

    def among_all(slots: Array, best: Best) -> Best:
        return _compare(key, model, data, state, slots, offer.log_weight, best)

    def among_eligible(slots: Array, best: Best) -> Best:
        barred = jnp.all(jax.vmap(offer.log_weight)(slots) == -jnp.inf, axis=0)
        room = len(labels) // FEW

        def among_few() -> Best:
            rows = sort_rows(barred, 2)[:room]
            own, log_weight = _of_rows(data, state, rows), lambda slot: offer.log_weight(slot)[rows]
            found = _compare(key, model, *own, slots, log_weight, take(best, rows), rows)
            return jax.tree.map(lambda whole, part: whole.at[rows].set(part), best, found)

        return lax.cond(jnp.sum(~barred) <= room, among_few, lambda: among_all(slots, best))

    skips = offer.sliced and is_long(len(labels)) and data.known.subjects is None
    compare = among_eligible if skips else among_all
    start = jnp.full(labels.shape, -jnp.inf), labels
    top, winner = fold_blocks(compare, offer.total, state.capacity, start)
    # A NaN score leaves its row in no cluster, which the driver reports.
    return jnp.where(jnp.isnan(top), -1, winner)


def _compare(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    slots: Array,
    log_weight: Callable[[Array], Array],
    best: Best,
    rows: Array | None = None,
) -> Best:
    """Noise goes by slot and by the `rows`' numbers, so a repeated slot does no harm."""
    members, shape = subjects.by_subject(data, state)[0], best[0].shape
    score = regressions.log_likelihoods(model, data, state, slots)
    score += model.covariates.log_likelihood(members, take(state.x_local, slots))
    score = score.T + jax.vmap(
        lambda slot: log_weight(slot) + random.gumbel(random.fold(key, slot), shape, rows)
    )(slots)

    def better(place: Array, best: Best) -> Best:
        own, (top, winner) = score[place], best
        return jnp.maximum(top, own), jnp.where(own > top, slots[place], winner)

    # If it were unrolled, XLA would compute the scores anew for each of the two results.
    return lax.fori_loop(0, len(slots), better, best)


def _of_rows(data: Data, state: State, rows: Array) -> tuple[Data, State]:
    """With all that a likelihood reads of the rows cut down to these."""
    by_row = {name: getattr(data, name) for name in ("design", "summands", "y", "offset", "known")}
    precision = take(state.precision, rows)
    return data._replace(**take(by_row, rows)), state._replace(precision=precision)


def close_gaps(state: State) -> State:
    """Move the occupied clusters to the first slots."""
    empty = sizes(state.labels, state.capacity) == 0
    order = sort_rows(empty, 2)
    new_slot = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
    labels = jnp.where(state.labels < 0, -1, take(new_slot, state.labels))
    state = state._replace(labels=labels, count=jnp.sum(~empty, dtype=jnp.int32))
    return state.with_per_cluster(take(state.per_cluster(), order))
