"""Every row's cluster at once, given the components' parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.axes import ROW, SLOT
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.axes import arrays_along, take_along, with_arrays_along
from dpm_shrink.samplers.core.parts import Candidates, Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import fold_blocks, is_long, replace_slots, sizes, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.regression.prior import RegressionPrior

FEW = 16  # components that at most one row in this many may join are scored on those rows alone
Best = tuple[Array, Array]  # (subjects,) each one's top score so far, and its slot


def allocate(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    offer_key, new_key, choice_key = random.split(key, 3)
    data, state, _ = at
    members, theirs = subjects.by_subject(data, state)
    offer = model.weights.candidates(offer_key, members, theirs)
    if offer is None:
        return at, NO_INFO
    overflowed = offer.total > state.capacity
    offer = offer._replace(total=jnp.minimum(offer.total, state.capacity))
    state = open_slots(new_key, model, data, state, offer.total)
    chosen = _choose(choice_key, model, data, state, offer)
    labels = jnp.where(offer.movable & members.real & moves.rows, chosen, theirs.labels)
    labels = subjects.by_row(data, labels)
    # The Gibbs draw is a proposal for the posterior restricted to `max_clusters`.
    capped = jnp.sum(sizes(labels, state.capacity) > 0) > data.hyper.max_clusters
    state = close_gaps(state._replace(labels=jnp.where(capped, state.labels, labels)))
    return at._replace(state=state), Info({}, overflowed, capped)


def open_slots(key: random.Key, model: Model, data: Data, state: State, total: Array) -> State:
    """Draw the empty components up to `total` from the prior, given the shared values."""
    own, prior = (state.regressions, state.covariates), RegressionPrior.of_clusters(model, data)

    def draw(slot: Array) -> list[Array]:
        y_key, x_key = random.split(random.fold(key, slot))
        new = prior.draw_new(y_key, own[0]), model.covariates.draw_new(x_key, data, own[1])
        return jax.tree.leaves(new)

    filled = replace_slots(draw, state.count, total, state.capacity, arrays_along(SLOT, own))
    regressions, covariates = with_arrays_along(SLOT, own, filled)
    return state._replace(regressions=regressions, covariates=covariates)


def _choose(key: random.Key, model: Model, data: Data, state: State, offer: Candidates) -> Array:
    """(subjects,) new labels, by Gumbel-max over blocks of slots: no array is rows × capacity."""
    labels = subjects.by_subject(data, state)[1].labels

    def among_all(slots: Array, best: Best) -> Best:
        return _compare(key, model, data, state, slots, offer.log_weight, best)

    def among_eligible(slots: Array, best: Best) -> Best:
        barred = jnp.all(jax.vmap(offer.log_weight)(slots) == -jnp.inf, axis=0)
        room = len(labels) // FEW

        def among_few() -> Best:
            rows = sort_rows(barred, 2)[:room]
            own = take_along(ROW, (data, state), rows)
            theirs = take(best, rows), rows
            found = _compare(key, model, *own, slots, lambda k: offer.log_weight(k)[rows], *theirs)
            return jax.tree.map(lambda whole, part: whole.at[rows].set(part), best, found)

        return lax.cond(jnp.sum(~barred) <= room, among_few, lambda: among_all(slots, best))

    skips = offer.sliced and is_long(len(labels)) and data.row_data.subjects is None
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
    """`best`, updated with the scores of the (k,) `slots`.

    If `data` holds only some rows, `rows` has their numbers in the table. Gumbel noise is keyed by
    slot and row number, so a repeated slot does no harm.
    """
    members, shape = subjects.by_subject(data, state)[0], best[0].shape
    score = likelihood.log_likelihoods(model, data, state, slots)
    score += model.covariates.log_likelihoods(members, state.covariates, slots)
    score = score.T + jax.vmap(
        lambda slot: log_weight(slot) + random.gumbel(random.fold(key, slot), shape, rows)
    )(slots)

    def better(place: Array, best: Best) -> Best:
        own, (top, winner) = score[place], best
        return jnp.maximum(top, own), jnp.where(own > top, slots[place], winner)

    # If it were unrolled, XLA would compute the scores anew for each of the two results.
    return lax.fori_loop(0, len(slots), better, best)


def close_gaps(state: State) -> State:
    """Move the occupied clusters to the first slots."""
    empty = sizes(state.labels, state.capacity) == 0
    order = sort_rows(empty, 2)
    new_slot = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
    labels = jnp.where(state.labels < 0, -1, take(new_slot, state.labels))
    state = state._replace(labels=labels, count=jnp.sum(~empty, dtype=jnp.int32))
    return take_along(SLOT, state, order)
