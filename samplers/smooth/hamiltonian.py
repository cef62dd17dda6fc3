"""Hamiltonian Monte Carlo (Neal 2011), with a metric that is dense in its leading coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from dpm_shrink.samplers.core.metropolis import Decision, metropolis
from dpm_shrink.samplers.numerics import random

DIVERGENT = 1000.0  # a rise in energy at which a trajectory is given up, and refused
JITTER = 0.6  # a step is between 1 - this/2 and 1 + this/2 times the step size

Target = Callable[[Array], tuple[Array, Array]]  # the log density at a point, and its gradient


class Metric(NamedTuple):
    """The Cholesky factor L of the mass matrix LLᵀ: a dense block, and then a diagonal one."""

    factor: Array  # (dense, dense) lower triangular
    diagonal: Array  # (the other coordinates,)

    @staticmethod
    def of(information: Array, others: Array, precision: Array) -> "Metric":
        """The mass matrix is the likelihood's information plus the prior's precision."""
        dense = len(information)
        ridge = precision[:dense] + 2.0**-40 * jnp.diagonal(information)
        factor = lax.linalg.cholesky(information + jnp.diag(ridge), symmetrize_input=False)
        return Metric(factor, jnp.sqrt(others + precision[dense:]))

    def solve(self, vector: Array, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times it."""
        dense = len(self.factor)
        first = solve_triangular(self.factor, vector[:dense], trans=int(transposed), lower=True)
        return jnp.concatenate([first, vector[dense:] / self.diagonal])


class _Path(NamedTuple):
    steps: Array  # done so far, counting the evaluation at the start
    position: Array
    momentum: Array  # half a step ahead
    first_energy: Array
    error: Array  # the energy now, less that


def hamiltonian(
    key: random.Key,
    position: Array,
    target: Target,
    metric: Metric,
    live: Array,
    standard: np.ndarray,
    step_size: Array,
    steps: Array,
) -> tuple[Array, Decision, Array]:
    """The next position, the decision on it, and the chance that it had of being accepted.

    It takes so many leapfrog `steps`, and accepts with the ratio exp(-the rise in energy). Only
    the coordinates that are `live` move. The momentum is held as L⁻¹p, which is standard normal.

    The `standard` coordinates are nearly N(0, 1), and have a mass of 1. That part of their motion
    is a rotation, which is followed exactly (Shahbaba, Lan, Johnson and Neal 2014). So hundreds of
    subjects' effects do not shorten the step.
    """
    push, jitter, accept = random.split(key, 3)
    size = step_size * (1 + JITTER * (random.uniform(jitter) - 0.5))

    def leapfrog(at: _Path) -> _Path:
        """The first turn only evaluates the start, so that the target is compiled once."""
        moving = at.steps > 0
        time = moving * size
        cos, sin = jnp.cos(time), jnp.sin(time)
        drifted = at.position + time * metric.solve(at.momentum, transposed=True)
        position = jnp.where(standard, cos * at.position + sin * at.momentum, drifted)
        momentum = jnp.where(standard, cos * at.momentum - sin * at.position, at.momentum)
        log_density, gradient = target(position)
        kick = size / 2 * metric.solve(gradient + standard * position) * live
        momentum += moving * kick
        energy = jnp.where(log_density == -jnp.inf, jnp.inf, momentum @ momentum / 2 - log_density)
        first = jnp.where(moving, at.first_energy, energy)
        return _Path(at.steps + 1, position, momentum + kick, first, energy - first)

    zero, momentum = jnp.zeros(()), live * random.normal(push, position.shape)
    end = lax.while_loop(
        lambda at: (at.steps <= steps) & (at.error < DIVERGENT),
        leapfrog,
        _Path(jnp.int32(0), position, momentum, zero, zero),
    )
    decision = metropolis(accept, -end.error)
    chance = jnp.where(decision.undefined, 0.0, jnp.exp(jnp.minimum(-end.error, 0.0)))
    return decision.pick(position, end.position), decision, chance
