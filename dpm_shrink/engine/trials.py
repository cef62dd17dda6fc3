"""Warm-up as a series of short trials, from the best of which the chain goes on.

Curves can stand in for groups, and groups for curves, and exact moves seldom cross from one such
explanation to the other. So each chain tries several starts of its own, and then in turn a group
fewer and a group more than the best so far. No kept draw comes from a trial.
"""

from typing import NamedTuple

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.state import Data, State

from .starts import divided, starting_labels, starting_state

TRIALS = 8
SHARE = 0.1  # of warm-up, for each
SHORTEST = 20  # sweeps, below which a trial would show nothing
FRESH = 3  # the first trials, which owe nothing to the others
EMPHASES = 0.15, 1.0  # in turn: groups may show in the covariates, or in the response alone
# What the prior charges for a group, beyond 2 log(rows), and for a curve or a pair. In nats.
GROUP_COST, TERM_COST = 3.0, 5.0


class Best(NamedTuple):
    score: float
    state: State


def length(problem: Problem) -> int:
    """Of a trial, in sweeps; 0 if there are none."""
    sweeps = int(SHARE * problem.settings.warmup)
    return sweeps if problem.model.weights.tries_starts and sweeps >= SHORTEST else 0


def current(problem: Problem, sweeps: int) -> range | None:
    """The sweeps of the trial that a chain is in."""
    size = length(problem)
    if sweeps >= TRIALS * size:
        return None
    return range(sweeps // size * size, (sweeps // size + 1) * size)


def judged(problem: Problem, best: Best | None, state: State, log_likelihood: float) -> Best:
    """By a rough log evidence."""
    cost = (GROUP_COST + 2 * np.log(len(problem.table.y))) * state.count
    score = float(log_likelihood - cost - TERM_COST * problem.model.common.size(state))
    return best if best is not None and best.score >= score else Best(score, state)


def following(problem: Problem, data: Data, best: State, key: np.uint64, sweeps: int) -> State:
    """The state to go on from when a trial ends."""
    number, count = sweeps // length(problem), int(best.count)
    if number == TRIALS:
        return best
    rng = np.random.default_rng([int(key), number])
    if number == 1:
        return starting_state(problem, data, np.zeros(int(data.rows), int), best.capacity)
    if number < FRESH or count == 1:
        labels = starting_labels(
            problem, data, int(rng.integers(1 << 16)), rng, EMPHASES[number % 2]
        )
        state = starting_state(problem, data, labels, best.capacity)
        # Now and then the groups get the best curves, which may be all that hides them.
        return state._replace(common=best.common) if number >= FRESH and number % 2 else state
    labels = np.asarray(best.labels[: data.rows])
    labels = np.unique(np.asarray(best.weights_local)[labels], return_inverse=True)[1]
    ranked, (turn, more) = np.argsort(np.bincount(labels)), divmod(number - FRESH, 2)
    if more and count < best.capacity:
        labels = divided(problem, data, labels, ranked[-1], rng, EMPHASES[turn % 2])
    else:
        dropped = ranked[turn % (count - 1)]
        kept = rng.choice(np.setdiff1d(ranked, dropped))
        labels = np.unique(np.where(labels == dropped, kept, labels), return_inverse=True)[1]
    state = starting_state(problem, data, labels, best.capacity)
    return state._replace(common=best.common, shape=best.shape, design=best.design)
