"""Dirichlet process and Pitman-Yor weights, by slice variables at a bounded cost.

Given the partition, the occupied weights and the rest are Dirichlet (Ge et al. 2015). Components
are then visited in size-biased order, breaking the rest into sticks as needed, until what is
unvisited lies below every slice variable or a fixed number have been visited. That order is
independent of the allocations given the weights, so letting only the visited components
exchange rows is an exact Gibbs step, however heavy the tail.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.series import gammaln
from dpm_shrink.models.weights.process.pitman_yor import Concentration, PitmanYor, log_alpha_density
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.core.parts import Candidates, Model, WeightsKernel
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves, when
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import retry, sizes, take
from dpm_shrink.samplers.terms.joint import exactly

from .split_merge import split_merge
from .split_proposal import Proposal, by_covariates, draw_anchors

USUAL_VISITS, MOST_VISITS = 16, 64
MOST_VISITS_DISCOUNTED = 32  # a heavy tail uses all its visits, nearly all on empty components
# Slices reach up to min(weight, CEILING), so rows move freely among the large clusters.
CEILING = 0.25


class _Tour(NamedTuple):
    """How far the visit to components in size-biased order has come."""

    visits: Array
    sticks: Array  # broken from the rest so far
    total: Array  # slots in use
    waiting: Array  # (1 + capacity,) the rest, then the unvisited clusters' weights
    weights: Array  # (capacity,) zero until visited


def _visit(key: random.Key, data: Data, state: State, lowest: Array, tour: _Tour) -> _Tour:
    """Visit one more component, in size-biased order. `lowest` is the least slice variable."""
    pick_key, stick_key = random.split(random.fold(key, tour.visits))
    pick = jnp.argmax(tour.waiting / random.exponential(pick_key, tour.waiting.shape))
    is_new, mass, discount = pick == 0, tour.waiting[pick], data.hyper.weights.discount
    rest = state.weights.alpha + (state.count + tour.sticks + 1) * discount
    log_gammas = random.log_gamma(stick_key, jnp.stack([1 - discount, rest]))
    taken = jnp.where(is_new, jax.nn.sigmoid(log_gammas[0] - log_gammas[1]), 1.0)
    opens = is_new & (mass * taken > lowest)
    slot = jnp.where(opens, tour.total, pick - 1)
    return _Tour(
        visits=tour.visits + 1,
        sticks=tour.sticks + is_new,
        total=tour.total + opens,
        waiting=jnp.where(jnp.arange(len(tour.waiting)) == pick, mass * (1 - taken), tour.waiting),
        weights=jnp.where(jnp.arange(len(tour.weights)) == slot, mass * taken, tour.weights),
    )


def slice_levels(key: random.Key, data: Data, weights: Array) -> Array:
    """(rows,) slice variables, from the (rows,) weights of the rows' components."""
    reach = jnp.minimum(weights, CEILING)
    return jnp.where(data.real, reach * random.uniform(key, reach.shape), 1.0)


def sliced(total: Array, weights: Array, level: Array, labels: Array) -> Candidates:
    """The choice of rows with these `labels`, given (slots,) weights that are 0 if unvisited."""

    def log_weight(slot: Array) -> Array:
        weight = weights[slot]
        return jnp.where(weight > level, jnp.log(jnp.maximum(weight, CEILING)), -jnp.inf)

    return Candidates(total, log_weight, take(weights, labels) > 0, sliced=True)


class PitmanYorKernel(PitmanYor, WeightsKernel):
    def start(self, capacity: int, p: int) -> Concentration:
        return Concentration(np.float64(1.0))

    def candidates(self, key: random.Key, data: Data, state: State) -> Candidates:
        """Draw the weights and each row's slice variable u, and visit the components.

        u is uniform below min(w, CEILING), where w is the weight of the row's cluster. So a
        component of weight w > u gets the factor max(w, CEILING).
        """
        mass_key, slice_key, tour_key = random.split(key, 3)
        discount, size = data.hyper.weights.discount, sizes(state.labels, state.capacity)
        shapes = jnp.append(state.weights.alpha + state.count * discount, size - discount)
        present = jnp.arange(len(shapes)) <= state.count
        mass = jnp.where(present, random.gamma(mass_key, jnp.where(present, shapes, 1.0)), 0.0)
        mass /= mass.sum()
        level = slice_levels(slice_key, data, take(mass[1:], state.labels))
        lowest, zero = level.min(), jnp.int32(0)
        most = jnp.where(discount > 0, MOST_VISITS_DISCOUNTED, MOST_VISITS)
        tour = retry(
            lambda tour: (tour.visits < most) & (tour.waiting.max() > lowest),
            lambda tour: _visit(tour_key, data, state, lowest, tour),
            _Tour(zero, zero, state.count, mass, jnp.zeros(state.capacity)),
            USUAL_VISITS,
        )
        return sliced(tour.total, tour.weights, level, state.labels)

    def propose(self, key: random.Key, model: Model, data: Data, state: State) -> Proposal:
        """A split or a merge, with the prior odds of two parts against their union."""
        anchor_key, split_key = random.split(key)
        anchors = draw_anchors(anchor_key, data, state)
        found = by_covariates(split_key, model, data, state, anchors)
        discount, part, union = data.hyper.weights.discount, found.leaving.sum(), found.member.sum()
        terms = gammaln(jnp.stack([union - part, part, union, 1]) - discount)
        opening = state.weights.alpha + (state.count - (found.kept != found.other)) * discount
        log_odds = jnp.log(opening) + jnp.sum(terms * jnp.array([1, 1, -1, -1]))
        return found._replace(log_ratio=found.log_ratio + log_odds)

    def regroup(
        self, key: random.Key, model: Model, at: Current, moves: Moves
    ) -> tuple[State, Info]:
        def move(data: Data, state: State) -> tuple[State, Info]:
            given = Current(data, state, at.working.less(data.offset))
            proposal = self.propose(key, model, *subjects.by_subject(data, state))
            return split_merge(key, model, given, proposal)

        if model.subject_effects is None:
            return when(moves.groups, partial(move, at.data, at.state), at.state)
        return when(
            moves.groups, partial(exactly, key, "split_or_merge", model, at, move), at.state
        )

    def update(self, key: random.Key, data: Data, state: State) -> tuple[Concentration, Info]:
        """Draw α given the partition alone, on a lattice, from `log_alpha_density`.

        That is valid because the weights are redrawn after it, in `candidates`.
        """
        hyper = data.hyper.weights

        def log_density(alpha: Array) -> Array:
            return log_alpha_density(hyper, alpha, data.rows, state.count, state.capacity, jnp)

        spacing = 0.7 * lax.rsqrt(hyper.alpha_shape + (state.count - 1) * (1 - hyper.discount) ** 2)
        alpha = lattice.update_positive(key, state.weights.alpha, log_density, spacing)
        return Concentration(alpha), NO_INFO

    def record(self, concentration: Concentration) -> Concentration:
        return concentration
