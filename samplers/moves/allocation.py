"""Every row's cluster at once, given the components' parameters."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.gaussian import sort_rows
from dpm_shrink.samplers.numerics.slots import fold_blocks, replace_slots, sizes, take
from dpm_shrink.samplers.parts import Model, Offer
from dpm_shrink.samplers.state import CALM, Data, Report, State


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
    members, theirs = subjects.by_subject(data, state)
    shape = members.y.shape

    def compare(slots: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        """A repeated slot repeats its noise, and does no harm."""
        score = regressions.log_likelihoods(model, data, state, slots)
        score += model.covariates.log_likelihood(members, take(state.x_local, slots))
        score = score.T + jax.vmap(
            lambda slot: offer.log_weight(slot) + random.gumbel(random.fold(key, slot), shape)
        )(slots)

        def better(place: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            own, (top, winner) = score[place], best
            return jnp.maximum(top, own), jnp.where(own > top, slots[place], winner)

        # If it were unrolled, XLA would compute the scores anew for each of the two results.
        return lax.fori_loop(0, len(slots), better, best)

    start = jnp.full(shape, -jnp.inf), theirs.labels
    top, winner = fold_blocks(compare, offer.total, state.capacity, start)
    # A NaN score leaves its row in no cluster, which the driver reports.
    return jnp.where(jnp.isnan(top), -1, winner)


def close_gaps(state: State) -> State:
    """Move the occupied clusters to the first slots."""
    empty = sizes(state.labels, state.capacity) == 0
    order = sort_rows(empty)
    new_slot = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
    labels = jnp.where(state.labels < 0, -1, take(new_slot, state.labels))
    state = state._replace(labels=labels, count=jnp.sum(~empty, dtype=jnp.int32))
    return state.with_per_cluster(take(state.per_cluster(), order))
