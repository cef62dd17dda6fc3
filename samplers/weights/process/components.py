"""Moves of an enriched process's components, given the regressions. No cluster opens or closes.

The covariates' parameters are integrated out, and have to be redrawn afterwards. enriched.py has
the partition's prior. A row here is a subject, if there are any.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.core.likelihood import log_likelihoods
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.nesting import by_component, component_table
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import Current, Info, Moves, Stepped, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import map_occupied, select, sizes, sum_by_label, take

from . import split_proposal
from .enriched import log_beta

REASSIGN_RATE = 0.25  # the share of sweeps. It seldom changes anything, once a chain has settled
WITHIN = 0.5  # the share of splits that are proposed within a cluster; the others go to any


def update(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Until `moves.nested`, each component becomes a cluster, as in a plain process."""

    def move() -> tuple[State, Info]:
        coin, reassign_key, split_key = random.split(key, 3)
        draw = partial(reassign, reassign_key, model, at.data)
        due = (random.uniform(coin) < REASSIGN_RATE) & moves.nested
        state = lax.cond(due, draw, lambda same: same, at.state)
        return split_merge(split_key, model, at.data, state, moves.nested)

    state, info = when(moves.groups, move, at.state)
    apart = by_component(state)._replace(components=state.components)
    return at._replace(state=select(jnp.asarray(moves.nested), state, apart)), info


def reassign(key: random.Key, model: Model, rows: Data, before: State) -> State:
    """A Gibbs draw of every component's cluster at once.

    Given s_j ~ Beta(n_j, ψ), the prior's factor B(ψ, n_j) becomes s_j^(n_j), and so components
    choose independently. To leave no cluster empty they are put in a random order: each cluster's
    first stays, and the others choose among the clusters whose first comes before them.
    """
    share_key, order_key, choice_key = random.split(key, 3)
    data, state = subjects.by_subject(rows, before)
    (size, cluster), capacity = component_table(state), state.capacity
    components = by_component(state).labels
    held = jnp.maximum(sizes(state.labels, capacity), 1.0)
    shapes = jnp.column_stack([held, jnp.full(capacity, state.weights.x_alpha)])
    taken, left = random.log_gamma(share_key, shapes).T
    log_shares, order = taken - jnp.logaddexp(taken, left), random.uniform(order_key, (capacity,))

    def scores(slot: Array) -> tuple[Array, Array]:
        first = jnp.min(jnp.where((cluster == slot) & (size > 0), order, 1.0))
        log_y = log_likelihoods(model, rows, before, slot[None])[:, 0]
        score = sum_by_label(log_y, components, capacity) + size * log_shares[slot]
        score += random.gumbel(random.fold(choice_key, slot), (capacity,))
        return jnp.where(order > first, score, -jnp.inf), order == first

    score, stays = map_occupied(scores, state.count, capacity)
    occupied = jnp.arange(capacity)[:, None] < state.count
    best = jnp.argmax(jnp.where(occupied, score, -jnp.inf), axis=0).astype(jnp.int32)
    labels = take(jnp.where(stays.any(axis=0), cluster, best), components)
    return before._replace(labels=subjects.by_row(rows, jnp.where(data.real, labels, -1)))


def split_merge(
    key: random.Key, model: Model, rows: Data, before: State, nested: Array | bool
) -> tuple[State, Info]:
    """Split a component, giving one part to any cluster, or merge two of any clusters.

    Where two regressions hold at the same x, this is how each comes by a component there. Rows
    are proposed to leave by their x and by their y. Once clusters are `nested`, none may empty.
    """
    anchor_key, split_key, coin, cluster_key, accept = random.split(key, 5)
    data, state = subjects.by_subject(rows, before)
    flat = by_component(state)
    anchors = split_proposal.draw_anchors(anchor_key, data, flat)
    splitting = flat.labels[anchors.stays] == flat.labels[anchors.leaves]
    home, away = state.labels[anchors.stays], state.labels[anchors.leaves]
    anywhere = splitting & (random.uniform(coin) > WITHIN)
    away = jnp.where(anywhere, random.below(cluster_key, state.count), away)
    log_y = log_likelihoods(model, rows, before, jnp.stack([home, away]))
    gains = jnp.where(data.real & (home != away), log_y[:, 1] - log_y[:, 0], 0.0)
    move = split_proposal.by_covariates(split_key, model, data, flat, anchors, gains)

    # The sizes of the two parts, and of the two clusters when those are merged and when split.
    part, staying = move.leaving.sum(), jnp.sum(move.member & ~move.leaving)
    shift = jnp.array([-1.0, 1.0]) * part * (home != away)
    now = jnp.sum(state.labels == jnp.stack([home, away])[:, None], axis=1)
    merged = jnp.where(splitting, now, now - shift)
    betas = log_beta(state.weights.x_alpha, jnp.maximum(jnp.stack([merged, merged + shift]), 1.0))
    log_ratio = (
        move.log_ratio
        + jnp.log(state.weights.x_alpha / (WITHIN * (home == away) + (1 - WITHIN) / state.count))
        + log_beta(1.0 * staying, 1.0 * part)
        + jnp.sum(betas[1] - betas[0])
        + jnp.sum(gains, where=move.leaving)
    )
    possible = move.possible & ((merged[1] > 0) | jnp.logical_not(nested))
    log_ratio = jnp.where(possible, jnp.where(splitting, log_ratio, -log_ratio), -jnp.inf)
    decision = metropolis(accept, log_ratio)

    split, joined = decision.accepted & splitting, decision.accepted & ~splitting
    overflowed = split & (flat.count == state.capacity)
    components = move.relabelled(flat, split & ~overflowed, joined)
    moved = move.leaving & decision.accepted & ~overflowed
    labels = jnp.where(moved, jnp.where(splitting, away, home), state.labels)
    state = before._replace(
        labels=subjects.by_row(rows, labels), components=subjects.by_row(rows, components)
    )
    info = decision.info("component_split", possible & splitting)
    info |= decision.info("component_merge", possible & ~splitting)
    return state, info._replace(overflowed=overflowed)
