"""The step that draws every row's cluster at once, given the components' parameters.

Row i takes component j with a probability in proportion to w_ij p(x_i | j) p(y_i | x_i, j), among
the `Candidates` that the weights offer. With subjects, a subject's rows move together. A draw with
more than `max_clusters` clusters is refused.
"""

from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import ROW, SLOT
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.axes import arrays_along, map_along, with_arrays_along
from dpm_shrink.samplers.core.nesting import by_component, sharing
from dpm_shrink.samplers.core.parts import Candidates, Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves, Stepped
from dpm_shrink.samplers.numerics import random, slots
from dpm_shrink.samplers.numerics.sorting import inverse, ranks
from dpm_shrink.samplers.regression.prior import RegressionPrior

PART = 1024  # rows of a long table that are allocated at once
WIDE = 8  # slots in a block for a process, which offers a few empty ones too


class _Drawn(NamedTuple):
    """Each subject's draw among the slots so far, whose scores sum to `total` times exp(`top`)."""

    top: Array
    total: Array
    slot: Array

    @staticmethod
    def nothing(labels: Array) -> "_Drawn":
        return _Drawn(jnp.full(labels.shape, -jnp.inf), jnp.zeros(labels.shape), labels)

    def with_block(self, first: Array, scores: Array, chance: Array) -> "_Drawn":
        """Among those and the slots from `first`, by (k, subjects) log scores and a uniform."""
        top = reduce(jnp.maximum, scores, self.top)
        unit = jnp.maximum(top, -np.finfo(float).max)
        # One array of them all would be written over the scores, and then not be vectorised.
        earlier, *masses = (jnp.exp(score - unit) for score in (self.top, *scores))
        *below, total = accumulate(masses, initial=self.total * earlier)
        passed = sum((part < chance * total).astype(jnp.int32) for part in below)
        return _Drawn(top, total, jnp.where(passed == 0, self.slot, first + passed - 1))


def allocate(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    offer_key, new_key, choice_key = random.split(key, 3)
    data, state = at.data, by_component(at.state)
    members, theirs = subjects.by_subject(data, state)
    offer = model.weights.candidates(offer_key, *subjects.by_subject(data, at.state))
    if offer is None:
        return at, NO_INFO
    overflowed = offer.total > state.capacity
    offer = offer._replace(total=jnp.minimum(offer.total, state.capacity))
    state = open_slots(new_key, model, data, state, offer.total)
    if offer.heads is not None:
        state = sharing(state, offer.heads)
    _, total, chosen = _choose(choice_key, model, data, state, offer)
    chosen = jnp.where(jnp.isnan(total), -1, chosen)  # in no cluster, which the driver reports
    labels = jnp.where(offer.movable & members.real & moves.rows, chosen, theirs.labels)
    labels = subjects.by_row(data, labels)
    # The Gibbs draw is a proposal for the posterior restricted to `max_clusters`.
    opened = jnp.sum(slots.sizes(_clusters(offer, labels), state.capacity) > 0)
    capped = opened > data.hyper.max_clusters
    labels = jnp.where(capped, state.labels, labels)
    moved = close_gaps(state._replace(labels=_clusters(offer, labels)))
    if offer.heads is not None:
        inner = close_gaps(state._replace(labels=labels))
        moved = moved._replace(components=inner.labels, covariates=inner.covariates)
    return at._replace(state=moved), Info({}, overflowed, capped)


def _clusters(offer: Candidates, labels: Array) -> Array:
    """(rows,) for each row's slot, the slot that holds its regression."""
    if offer.heads is None:
        return labels
    return jnp.where(labels < 0, -1, slots.take(offer.heads, labels))


def open_slots(key: random.Key, model: Model, data: Data, state: State, total: Array) -> State:
    """Draw the empty components up to `total` from the prior, given the shared values."""
    parts, prior = (state.regressions, state.covariates), RegressionPrior.of_clusters(model, data)

    def draw(slot: Array) -> list[Array]:
        y_key, x_key = random.split(random.fold(key, slot))
        new = prior.draw_new(y_key, parts[0]), model.covariates.draw_new(x_key, data, parts[1])
        return jax.tree.leaves(new)

    filled = slots.replace_slots(
        draw, state.count, total, state.capacity, arrays_along(SLOT, parts)
    )
    regressions, covariates = with_arrays_along(SLOT, parts, filled)
    return state._replace(regressions=regressions, covariates=covariates)


def _choose(key: random.Key, model: Model, data: Data, state: State, offer: Candidates) -> _Drawn:
    """A long table goes a part at a time, which stays in the processor's cache."""
    rows = len(state.labels)
    if not slots.is_long(rows) or data.row_data.subjects is not None:
        return _among(key, model, data, state, offer)

    def choose_part(part: Array, so_far: _Drawn) -> _Drawn:
        first = jnp.minimum(part * PART, rows - PART)

        def cut(values: Array) -> Array:
            return lax.dynamic_slice_in_dim(values, first, PART)

        of_part = offer._replace(log_weight=lambda slot: cut(offer.log_weight(slot)))
        some, theirs = map_along(ROW, cut, (data, state))
        found = _among(key, model, some, theirs, of_part, first + jnp.arange(PART))
        paste = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(paste, so_far, found)

    parts = (data.rows + PART - 1) // PART
    return lax.fori_loop(0, parts, choose_part, _Drawn.nothing(state.labels))


def _among(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    offer: Candidates,
    numbers: Array | None = None,
) -> _Drawn:
    """A block of slots at a time, so that no array is rows × capacity.

    If `data` holds only some of the table's rows, `numbers` says which.
    """
    members, theirs = subjects.by_subject(data, state)
    width = (
        WIDE if offer.sliced and numbers is None and len(state.labels) < slots.LONG else slots.BLOCK
    )

    def add(among: Array, drawn: _Drawn) -> _Drawn:
        places = among[0] + jnp.arange(len(among), dtype=jnp.int32)
        log_weight = jax.vmap(offer.log_weight)(among)
        log_weight = jnp.where((places == among)[:, None], log_weight, -jnp.inf)

        def scored() -> _Drawn:
            score = likelihood.log_likelihoods(model, data, state, among)
            score += model.covariates.log_likelihoods(members, state.covariates, among)
            whole_blocks = (0, -len(among) % width), (0, 0)
            score = jnp.pad(score.T + log_weight, whole_blocks, constant_values=-jnp.inf)
            blocks = lax.optimization_barrier(score).reshape(-1, width, score.shape[1])

            def with_block(drawn: _Drawn, block: tuple[Array, Array]) -> tuple[_Drawn, None]:
                chance = random.uniform(random.fold(key, block[0]), drawn.top.shape, numbers)
                return drawn.with_block(*block, chance), None

            return lax.scan(with_block, drawn, (places[::width], blocks))[0]

        if numbers is None or not offer.sliced:
            return scored()
        return lax.cond(jnp.all(log_weight == -jnp.inf), lambda: drawn, scored)

    return slots.fold_blocks(add, offer.total, state.capacity, _Drawn.nothing(theirs.labels), width)


def close_gaps(state: State) -> State:
    """Move the occupied clusters to the first slots."""
    empty = slots.sizes(state.labels, state.capacity) == 0
    new_slot = ranks(empty)
    labels = jnp.where(state.labels < 0, -1, slots.take(new_slot, state.labels))
    state = state._replace(labels=labels, count=jnp.sum(~empty, dtype=jnp.int32))
    return map_along(SLOT, partial(slots.take, index=inverse(new_slot)), state)
