"""When each move comes on in warm-up, and what is done then that is not exact."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep, tempering
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import Info, Moves, Step
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.record import record

from . import search

# These choose only how fast a chain finds its way, and none changes the posterior.
SEARCH_EVERY, MOST_SEARCHES = 16, 32
EAGER_SWEEPS = 150  # in which even a long table tries a split or merge every time
EVEN_SHARE = 0.35  # of warm-up, in which the noise has no spread. Skew waits half as long again
APART_SHARE = 0.6  # of warm-up, in which a wide table's components are each a cluster
WIDE = 10  # rows for each column, below which a table is that
ROWS_PER_WAIT, LONGEST_WAIT = 2000, 25  # between such tries after that, in sweeps


class Schedule(NamedTuple):
    """A Gibbs chain's `Plan`: which moves each sweep makes."""

    key: Array
    rows_from: Array  # the first sweep in which single rows may change cluster
    groups_from: Array  # and the first with splits and merges
    warmup: Array
    thin: Array
    spread_from: Array  # and the first in which the noise may follow the covariates
    nested_from: Array  # and the first in which an enriched process's components share clusters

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
            kept=number >= self.warmup,
            search=searching & (since % SEARCH_EVERY == 0) & (number < self.warmup // 3 * 2),
            tuning=number < self.warmup // 10 * 9,
            spread=number >= self.spread_from,
            # With skew but no spread, the mean would tilt to follow the edge of a fan, and stay.
            skew=number >= self.spread_from * 3 // 2,
            nested=number >= self.nested_from,
        )

    def steps(self, model: Model, data: Data) -> list[Step]:
        steps = sweep.steps(model, data)
        if search.applies(model, data):
            before = [step.name for step in steps].index("regressions")
            steps.insert(before, Step("search", search.step, 7))
        return steps

    def sweep(
        self, key: random.Key, model: Model, data: Data, state: State, number: Array
    ) -> tuple[State, Info]:
        moves = self.moves(number, data.rows)
        if state.ladder is None:
            return sweep.sweep(key, model, data, state, moves, self.steps)

        def on_rung(key: random.Key, inverse: Array, rung: State) -> tuple[State, Info]:
            heated = tempering.at_temperature(data, inverse)
            return sweep.sweep(key, model, heated, rung, moves, self.steps)

        height, first = partial(tempering.log_likelihood, model, data), self.groups_from
        since, until = number - first, self.warmup - first
        state, info, lost = tempering.tempered(on_rung, height, key, state, since, until)
        return state._replace(labels=jnp.where(lost, -1, state.labels)), info  # for the driver

    def record(self, key: random.Key, model: Model, data: Data, state: State) -> tuple[Any, Any]:
        return record(key, model, data, state)


def schedule(problem: Problem, key: np.uint64) -> Schedule:
    """Regressions settle on the starting partition, and rows on them, before groups may merge."""
    warmup = problem.settings.warmup
    rows_from, groups_from = max(1, min(20, warmup // 20)), min(100, warmup // 8)
    # Where the regression is still wrong, a spread would excuse that and it would stay so.
    numbers = rows_from, groups_from, warmup, problem.settings.thin, int(EVEN_SHARE * warmup)
    # A wide table's regressions are found late. Until then a shared one would seem to serve, and
    # the new regression of a split, with scales from the prior, seldom undoes that.
    rows, p = problem.table.X.shape
    waits = problem.model.weights.nests and rows < WIDE * (1 + p)
    values: Any = key, *map(np.int32, (*numbers, waits * APART_SHARE * warmup))
    return Schedule(*values)
