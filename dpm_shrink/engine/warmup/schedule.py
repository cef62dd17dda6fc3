"""When each move comes on in warm-up, and what is done then that is not exact."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import Info, Moves, Step

from . import restarts, search

SEARCH_EVERY, MOST_SEARCHES = 16, 32
EAGER_SWEEPS = 150  # in which even a long table tries a split or merge every time
EVEN_SHARE = 0.35  # of warm-up, in which the noise has no spread. Skew waits half as long again
ROWS_PER_WAIT, LONGEST_WAIT = 2000, 25  # between such tries after that, in sweeps


class Schedule(NamedTuple):
    """A chain's `Plan`. All but the first and `thin` are numbers of sweeps."""

    key: Array
    rows_from: Array
    groups_from: Array
    warmup: Array
    thin: Array
    terms_from: Array
    tempered_from: Array
    spread_from: Array

    def moves(self, number: Array, rows: Array) -> Moves:
        """Searches end two thirds of the way through warm-up, and tuning at nine tenths."""
        since = number - self.groups_from
        searching = (since > 0) & (since <= SEARCH_EVERY * MOST_SEARCHES)
        # On a long table a split or merge costs more than the rest, and is soon rarely accepted.
        eager = (number < self.warmup) & (since < EAGER_SWEEPS)
        due = eager | (number % jnp.clip(rows // ROWS_PER_WAIT, 1, LONGEST_WAIT) == 0)
        return Moves(
            rows=number >= self.rows_from,
            groups=due & (since >= 0),
            terms=number >= self.terms_from,
            kept=number >= self.warmup,
            search=searching & (since % SEARCH_EVERY == 0) & (number < self.warmup // 3 * 2),
            tuning=number < self.warmup // 10 * 9,
            trees=number >= self.tempered_from,  # they would hide the groups that restarts seek
            spread=number >= self.spread_from,
            # With skew but no spread, the mean would tilt to follow the edge of a fan, and stay.
            skew=number >= self.spread_from * 3 // 2,
        )

    def steps(self, model: Model, data: Data) -> list[Step]:
        steps = sweep.steps(model, data)
        if search.applies(model, data):
            before = [step.name for step in steps].index("regressions")
            steps.insert(before, Step("search", search.step, 7))
        return steps

    def score(self, model: Model, data: Data, state: State, info: Info) -> Array | None:
        if not model.weights.counts_groups:
            return None
        if model.subject_effects is None:
            return info.log_likelihood
        return restarts.log_likelihood_of_subjects(model, data, state)


def schedule(problem: Problem, key: np.uint64, sweeps: int) -> Schedule:
    """Regressions settle on the starting partition, and rows on them, before groups may merge."""
    warmup = problem.settings.warmup
    rows_from, groups_from, terms_from = max(1, min(20, warmup // 20)), min(100, warmup // 8), 0
    if restart := restarts.current(problem, sweeps):
        rows_from, groups_from = (restart.start + len(restart) // part for part in (16, 5))
        if restart.start != len(restart):  # curves wait for the groups, unless there is but one
            terms_from = restart.start + len(restart) // 4
    tempered_from = restarts.RESTARTS * restarts.length(problem) or groups_from
    numbers = rows_from, groups_from, warmup, problem.settings.thin, terms_from, tempered_from
    # Where the regression is still wrong, a spread would excuse that and it would stay so.
    spread_from = 0 if restarts.length(problem) else int(EVEN_SHARE * warmup)
    values: Any = key, *map(np.int32, (*numbers, spread_from))
    return Schedule(*values)
