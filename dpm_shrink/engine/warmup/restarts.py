"""Warm-up as a series of short restarts, from the best of which the chain goes on.

Curves can mimic groups, and groups curves, and exact moves seldom cross from one such
explanation to the other. So each chain tries several starts of its own, and then in turn a group
fewer and a group more than the best so far. No kept draw comes from a restart.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from dpm_shrink.models.axes import ROW, map_fields
from dpm_shrink.models.program import MEAN
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, Residuals, State
from dpm_shrink.samplers.numerics.slots import map_occupied
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP

from .starts import divided, starting_labels, starting_state

RESTARTS = 8
SHARE = 0.1  # of warm-up, for each
SHORTEST = 20  # sweeps, below which a restart would show nothing
FRESH = 3  # the first restarts, which owe nothing to the others
EMPHASES = 0.15, 1.0  # in turn: groups may show in the covariates, or in the response alone
# What the prior charges, in nats: for a group, beyond 2 log(rows or subjects); for a curve or pair.
GROUP_COST, TERM_COST = 3.0, 5.0


class Best(NamedTuple):
    score: float
    state: State


def length(problem: Problem) -> int:
    """Of a restart, in sweeps; 0 if there are none."""
    sweeps = int(SHARE * problem.settings.warmup)
    return sweeps if problem.model.weights.counts_groups and sweeps >= SHORTEST else 0


def current(problem: Problem, sweeps: int) -> range | None:
    """The sweeps of the restart that a chain is in."""
    size = length(problem)
    if sweeps >= RESTARTS * size:
        return None
    return range(sweeps // size * size, (sweeps // size + 1) * size)


def log_likelihood_of_subjects(model: Model, data: Data, state: State) -> Array:
    """With their groups summed out, and their effects by Laplace's approximation.

    At the effects that were drawn, it would vary by more than a group is worth.
    """
    effects = model.subject_effects
    assert effects is not None
    data, own = likelihood.completed(model, data, state), state.terms[MEAN][effects.name]
    present = likelihood.linear_predictor(data, state)
    given = likelihood.own_given(model, data, state)
    score, information = model.response.derivatives(data.y, present, given, jnp)
    target = present + jnp.clip(score / (information + 1e-100), -LONGEST_STEP, LONGEST_STEP)

    def in_slot(slot: Array) -> Array:
        moved = state._replace(labels=jnp.where(data.real, slot, -1))
        linear = likelihood.linear_predictor(data, moved) - effects.values(data, own)
        given = likelihood.own_given(model, data, moved)
        precision = data.weighted(model.response.information(data.y, present, given))
        rest = Residuals(target - linear, jnp.where(data.real, precision, 0.0))
        mode, log_det = effects.mode(data, own, rest)
        each = model.response.log_likelihood(data.y, linear + effects.values(data, mode), given)
        found = subjects.totals(data, data.weighted(each)) + effects.log_prior(mode, 0.0)[:, 0]
        return found - log_det / 2 + model.weights.log_own_weight(*subjects.by_subject(data, moved))

    occupied = jnp.arange(state.capacity)[:, None] < state.count
    each = logsumexp(map_occupied(in_slot, state.count, state.capacity), axis=0, where=occupied)
    return jnp.sum(each, where=subjects.by_subject(data, state)[0].real)


def judged(problem: Problem, best: Best | None, state: State, log_likelihood: float) -> Best:
    """By a rough log evidence."""
    units = len(problem.members or problem.table.y)
    cost = (GROUP_COST + 2 * np.log(units)) * (problem.fixed_groups or state.count)
    terms = sum(term.size(state.terms[MEAN][term.name]) for term in problem.model.terms())
    score = float(log_likelihood - cost - TERM_COST * terms)
    return best if best is not None and best.score >= score else Best(score, state)


def following(problem: Problem, data: Data, best: State, key: np.uint64, sweeps: int) -> State:
    """The state to go on from when a restart ends."""
    number, count = sweeps // length(problem), int(best.count)
    if number == RESTARTS:
        return best
    rng = np.random.default_rng([int(key), number])
    if number == 1 and not problem.fixed_groups:
        return starting_state(problem, data, np.zeros(int(data.rows), int), best.capacity)
    if number < FRESH or count == 1 or problem.fixed_groups:
        labels = starting_labels(
            problem, data, int(rng.integers(1 << 16)), rng, EMPHASES[number % 2]
        )
        state = starting_state(problem, data, labels, best.capacity)
        # Now and then the groups get the best curves, which may be all that hides them.
        return _with_terms(problem.model, state, best) if number >= FRESH and number % 2 else state
    labels = np.asarray(best.labels[: data.rows])
    labels = np.unique(np.asarray(best.weights.stick)[labels], return_inverse=True)[1]
    ranked, (turn, more) = np.argsort(np.bincount(labels)), divmod(number - FRESH, 2)
    if more and count < best.capacity:
        labels = divided(problem, data, labels, ranked[-1], rng, EMPHASES[turn % 2])
    else:
        dropped = ranked[turn % (count - 1)]
        kept = rng.choice(np.setdiff1d(ranked, dropped))
        labels = np.unique(np.where(labels == dropped, kept, labels), return_inverse=True)[1]
    state = _with_terms(problem.model, starting_state(problem, data, labels, best.capacity), best)
    response = map_fields(
        lambda field, new, old: new if ROW in field.axes else old, state.response, best.response
    )
    return state._replace(response=response, design=best.design)


def _with_terms(model: Model, state: State, source: State) -> State:
    for predictor in model.response.predictors:
        for term in model.common_terms(predictor):
            state = state.with_term(predictor, term.name, source.terms[predictor][term.name])
    return state
