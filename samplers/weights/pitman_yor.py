"""Dirichlet process and Pitman-Yor weights, by slice variables at a bounded cost.

Given the partition, the occupied weights and the rest are Dirichlet (Ge et al. 2015). Components
are then visited in size-biased order, breaking the rest into sticks as needed, until what is
unvisited lies below every slice variable or a fixed number have been visited. That order is
independent of the allocations given the weights, so letting only the visited components
exchange rows is an exact Gibbs step, however heavy the tail.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from dpm_shrink.models.weights.pitman_yor import PitmanYor
from dpm_shrink.samplers.moves.split_merge import split_merge
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import retry, sizes, take
from dpm_shrink.samplers.parts import Model, Offer, WeightsKernel
from dpm_shrink.samplers.state import Data, Report, State, Working

USUAL_VISITS, MOST_VISITS = 16, 64
MOST_VISITS_DISCOUNTED = 32  # a heavy tail uses all its visits, nearly all on empty components
# Slices reach up to min(weight, CEILING), so rows move freely among the large clusters.
CEILING = 0.25


class _Tour(NamedTuple):
    visits: Array
    sticks: Array  # broken from the rest so far
    total: Array  # slots in use
    waiting: Array  # (1 + capacity,) the rest, then the unvisited clusters' weights
    weights: Array  # (capacity,) zero until visited


def _visit(key: random.Key, data: Data, state: State, lowest: Array, tour: _Tour) -> _Tour:
    pick_key, stick_key = random.split(random.fold(key, tour.visits))
    pick = jnp.argmax(tour.waiting / random.exponential(pick_key, tour.waiting.shape))
    is_new, mass, discount = pick == 0, tour.waiting[pick], data.hyper.discount
    rest = state.weights_shared + (state.count + tour.sticks + 1) * discount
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


@dataclass(frozen=True)
class PitmanYorKernel(PitmanYor, WeightsKernel):
    """Its shared state is α."""

    def start(self, capacity: int, p: int, count: int) -> tuple[Any, Any]:
        return None, np.float64(1.0)

    def offer(self, key: random.Key, data: Data, state: State) -> Offer:
        mass_key, slice_key, tour_key = random.split(key, 3)
        discount, size = data.hyper.discount, sizes(state.labels, state.capacity)
        shapes = jnp.append(state.weights_shared + state.count * discount, size - discount)
        present = jnp.arange(len(shapes)) <= state.count
        mass = jnp.where(present, random.gamma(mass_key, jnp.where(present, shapes, 1.0)), 0.0)
        mass /= mass.sum()
        reach = jnp.minimum(take(mass[1:], state.labels), CEILING)
        level = jnp.where(data.real, reach * random.uniform(slice_key, reach.shape), 1.0)
        lowest, zero = level.min(), jnp.int32(0)
        most = jnp.where(discount > 0, MOST_VISITS_DISCOUNTED, MOST_VISITS)
        tour = retry(
            lambda tour: (tour.visits < most) & (tour.waiting.max() > lowest),
            lambda tour: _visit(tour_key, data, state, lowest, tour),
            _Tour(zero, zero, state.count, mass, jnp.zeros(state.capacity)),
            USUAL_VISITS,
        )

        def log_weight(slot: Array) -> Array:
            weight = tour.weights[slot]
            return jnp.where(weight > level, jnp.log(jnp.maximum(weight, CEILING)), -jnp.inf)

        return Offer(tour.total, log_weight, take(tour.weights, state.labels) > 0, sliced=True)

    def regroup(
        self,
        key: random.Key,
        model: Model,
        data: Data,
        state: State,
        working: Working,
    ) -> tuple[State, Report]:
        def log_split_odds(others: Array, size: Array) -> Array:
            """Of the partition with parts size[0] and size[1], against their union size[2]."""
            discount = data.hyper.discount
            terms = gammaln(jnp.append(size, 1.0) - discount) * jnp.array([1, 1, -1, -1])
            return jnp.log(state.weights_shared + (others + 1) * discount) + terms.sum()

        return split_merge(key, model, data, state, working.less(data.offset), log_split_odds)

    def update(self, key: random.Key, data: Data, state: State) -> State:
        """α given the partition alone. The weights are redrawn after it, in `offer`."""
        hyper, opened = data.hyper, jnp.arange(1, state.capacity)

        def log_density(alpha: Array) -> Array:
            openings = jnp.log(alpha[:, None] + hyper.discount * opened)
            rising = jnp.diff(gammaln(alpha[:, None] + jnp.stack([1, data.rows])))[:, 0]
            prior = hyper.alpha_shape * jnp.log(alpha) - hyper.alpha_rate * alpha
            return prior + jnp.sum(openings, axis=1, where=opened < state.count) - rising

        spacing = 0.7 * lax.rsqrt(hyper.alpha_shape + (state.count - 1) * (1 - hyper.discount) ** 2)
        alpha = lattice.update_positive(key, state.weights_shared, log_density, spacing)
        return state._replace(weights_shared=alpha)

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        return {}, {"alpha": state.weights_shared}
