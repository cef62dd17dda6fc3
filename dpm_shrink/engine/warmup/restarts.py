"""Warm-up as a series of short restarts, from the best of which the chain goes on.

Curves can mimic groups, and groups curves, and exact moves seldom cross from one such
explanation to the other. So each chain tries several starts of its own, and then in turn a group
fewer and a group more than the best so far. No kept draw comes from a restart.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import ROW, map_fields
from dpm_shrink.models.program import MEAN
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State

from .starts import divided, starting_labels, starting_state

RESTARTS = 8
SHARE = 0.1  # of warm-up, for each
SHORTEST = 20  # sweeps, below which a restart would show nothing
FRESH = 3  # the first restarts, which owe nothing to the others
EMPHASES = 0.15, 1.0  # in turn: groups may show in the covariates, or in the response alone
# What the prior charges for a group, beyond 2 log(rows), and for a curve or a pair. In nats.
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


def cost_of_effects(model: Model, data: Data, state: State) -> Array | float:
    """Roughly, what the log likelihood loses when any subjects' effects are summed out."""
    if (effects := model.subject_effects) is None:
        return 0.0
    data = likelihood.completed(model, data, state)
    at = likelihood.linear_predictor(data, state), likelihood.own_given(model, data, state)
    information = jnp.where(data.real, data.weighted(model.response.information(data.y, *at)), 0)
    own = state.terms[MEAN][effects.name]
    return effects.decorrelated(data, own, information, data.y)[1] / 2


def judged(problem: Problem, best: Best | None, state: State, log_likelihood: float) -> Best:
    """By a rough log evidence."""
    cost = (GROUP_COST + 2 * np.log(len(problem.table.y))) * (problem.fixed_groups or state.count)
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
