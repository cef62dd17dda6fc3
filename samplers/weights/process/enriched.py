"""The enriched Dirichlet process: its weights, its concentrations, and splits of its clusters.

With K clusters of n_j rows, and L components of m_l rows, the nested partition has the prior

    α^K Γ(α) / Γ(α + n) × ψ^L Π_j B(ψ, n_j) × Π_l Γ(m_l),

where B is the beta function. Rows are allocated by slices and a tour, as in pitman_yor.py.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.series import gammaln
from dpm_shrink.models.weights.process.enriched import Concentrations, EnrichedProcess
from dpm_shrink.samplers.core.nesting import component_table
from dpm_shrink.samplers.core.parts import Candidates, Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import Current, Info, Moves
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import retry, sizes, sum_by_label, take

from . import split_proposal
from .pitman_yor import MOST_VISITS, USUAL_VISITS, PitmanYorKernel, slice_levels, sliced
from .split_proposal import Proposal

# The share of kept sweeps that propose to split or merge clusters. Since x rules out none of the
# proposals, each costs three regressions' evidence.
KEPT_RATE = 0.25


def log_beta(first: Any, second: Array) -> Array:
    return gammaln(first) + gammaln(second) - gammaln(first + second)


class _Tour(NamedTuple):
    """A cluster is known here by its *head*, the slot of its first component."""

    visits: Array
    total: Array  # slots in use
    unopened: Array  # the weight of all the clusters that have no slot
    waiting: Array  # (capacity, 2) an unvisited component's weight; a head's for those with no slot
    weights: Array  # (capacity,) zero until visited
    heads: Array  # (capacity,) of each component's cluster

    @property
    def choices(self) -> Array:
        return jnp.append(self.unopened, self.waiting)


def _visit(key: random.Key, concentrations: Concentrations, lowest: Array, tour: _Tour) -> _Tour:
    """Visit one more component, in size-biased order. `lowest` is the least slice variable.

    It is an occupied one, a new one of a known cluster, or the first of a new cluster.
    """
    pick_key, stick_key = random.split(random.fold(key, tour.visits))
    choices, slots = tour.choices, jnp.arange(len(tour.weights), dtype=jnp.int32)
    pick = jnp.argmax(choices / random.exponential(pick_key, choices.shape)).astype(jnp.int32)
    new_cluster, is_new = pick == 0, pick % 2 == 0
    # Beta(1, α) and Beta(1, ψ) sticks, which are 1 where nothing new is broken off.
    sticks = -jnp.expm1(-random.exponential(stick_key, (2,)) / jnp.stack(concentrations))
    outer, inner = jnp.where(jnp.stack([new_cluster, is_new]), sticks, 1.0)
    weight, rest = choices[pick] * outer * inner, choices[pick] * outer * (1 - inner)
    source = jnp.where(new_cluster, tour.total, (pick - 1) // 2)
    opens = new_cluster | (is_new & (weight > lowest))
    visited = jnp.where(opens, slots == tour.total, (slots == source) & ~is_new)
    broken = (slots == source)[:, None] & (jnp.arange(2) == is_new)
    return _Tour(
        visits=tour.visits + 1,
        total=tour.total + opens,
        unopened=tour.unopened * jnp.where(new_cluster, 1 - outer, 1.0),
        waiting=jnp.where(broken, rest, tour.waiting),
        weights=jnp.where(visited, weight, tour.weights),
        heads=jnp.where(visited & opens, source, tour.heads),
    )


class EnrichedKernel(EnrichedProcess, PitmanYorKernel):
    def start(self, capacity: int, p: int) -> Any:
        return Concentrations(np.float64(1.0), np.float64(1.0))

    def candidates(self, key: random.Key, data: Data, state: State) -> Candidates:
        """Given the partition, the clusters' weights are Dirichlet, as are those within each."""
        mass_key, slice_key, tour_key = random.split(key, 3)
        assert state.components is not None
        (size, cluster), slots = component_table(state), jnp.arange(state.capacity)
        together = (cluster[:, None] == cluster) & (size > 0)
        heads = jnp.argmax(together, axis=1).astype(jnp.int32)
        is_head = (heads == slots) & (size > 0)
        # For each slot: its component, and if it is a head, its cluster's rest and its cluster.
        whole = jnp.sum(together * size, axis=1)
        shapes = jnp.column_stack([size, is_head * state.weights.x_alpha, is_head * whole])
        shapes = jnp.append(state.weights.alpha, shapes)
        mass = jnp.where(shapes > 0, random.gamma(mass_key, jnp.where(shapes > 0, shapes, 1.0)), 0)
        inner, outer = mass[1:].reshape(-1, 3)[:, :2], mass[1:].reshape(-1, 3)[:, 2]
        total = mass[0] + outer.sum()
        within = sum_by_label(inner.sum(axis=1), heads, state.capacity)
        waiting = inner * take(outer / within / total, heads)[:, None]

        level = slice_levels(slice_key, data, take(waiting[:, 0], state.components))
        lowest, count = level.min(), state.components.max() + 1
        tour = retry(
            lambda tour: (tour.visits < MOST_VISITS) & (tour.choices.max() > lowest),
            partial(_visit, tour_key, state.weights, lowest),
            _Tour(jnp.int32(0), count, mass[0] / total, waiting, jnp.zeros(len(slots)), heads),
            2 * USUAL_VISITS,
        )
        offer = sliced(tour.total, tour.weights, level, state.components)
        return offer._replace(heads=tour.heads)

    def propose(self, key: random.Key, model: Model, data: Data, state: State) -> Proposal:
        """Two components are drawn. Their clusters merge, or their cluster splits between them.

        Components stay whole, so x has no say, and the two are as likely in either state.
        """
        anchor_key, split_key = random.split(key)
        assert state.components is not None
        (size, cluster), slots = component_table(state), jnp.arange(state.capacity)
        count = state.components.max() + 1
        stays, step = random.below(anchor_key, jnp.stack([count, count - 1]), (2,))
        leaves = (stays + 1 + step) % count
        kept, other = cluster[stays], cluster[leaves]
        member = ((cluster == kept) | (cluster == other)) & (size > 0)
        free, even = member & (slots != stays) & (slots != leaves), jnp.zeros(len(slots))
        drawn = (free & split_proposal.draw_split(split_key, even)) | (slots == leaves)
        leaving = jnp.where(kept == other, drawn, member & (cluster == other))

        rows = jnp.sum(jnp.stack([member & ~leaving, leaving, member]) * size, axis=1)
        betas = log_beta(state.weights.x_alpha, jnp.maximum(rows, 1.0))
        log_odds = jnp.log(state.weights.alpha) + betas[0] + betas[1] - betas[2]
        log_ratio = log_odds - split_proposal.log_split_chance(even, free, leaving)
        member, leaving = (data.real & take(mask, state.components) for mask in (member, leaving))
        return Proposal(kept, other, member, leaving, log_ratio, count > 1)

    def regroup(
        self, key: random.Key, model: Model, at: Current, moves: Moves
    ) -> tuple[State, Info]:
        coin, key = random.split(key)
        due = (random.uniform(coin) < KEPT_RATE) | jnp.logical_not(moves.kept)
        moves = moves._replace(groups=moves.groups & moves.nested & due)
        return super().regroup(key, model, at, moves)

    def update(self, key: random.Key, data: Data, state: State) -> tuple[Any, Info]:
        """α and ψ given the partition alone, under which they are independent."""
        outer_key, inner_key = random.split(key)
        assert state.components is not None
        hyper, size = data.hyper.weights, sizes(state.labels, state.capacity)
        shape = hyper.x_alpha_shape + state.components.max() + 1

        def log_density(x_alpha: Array) -> Array:
            betas = log_beta(x_alpha[:, None], jnp.maximum(size, 1.0))
            rest = jnp.sum(betas, axis=1, where=size > 0) - hyper.x_alpha_rate * x_alpha
            return shape * jnp.log(x_alpha) + rest

        spacing = 0.7 * lax.rsqrt(shape - state.count)
        x_alpha = lattice.update_positive(inner_key, state.weights.x_alpha, log_density, spacing)
        outer, info = super().update(outer_key, data, state)
        return Concentrations(outer.alpha, x_alpha), info
