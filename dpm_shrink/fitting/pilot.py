"""A long table's chains start from the clusters that each finds in a sample of the rows.

Surplus clusters merge the more slowly the more rows they hold, and a sweep of the sample is cheap.
This only chooses a start: each chain has another sample, and all of warm-up still follows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import one_blas_thread
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.predictive.mixture import Predictive

ROWS, ROWS_PER_COLUMN = 1000, 20  # in a sample: whichever is more
LONG = 5  # samples, that a table must hold
LEAST_WARMUP, MOST_WARMUP = 200, 1000  # with less, the pilot would not have merged its clusters


def started(problem: Problem, devices: Sequence[Any]) -> Run:
    """A run at its first sweep."""
    rows, p = problem.table.X.shape
    size, settings = max(ROWS, ROWS_PER_COLUMN * p), problem.settings
    mixes = problem.model.weights.mixes and not settings.row.smooth  # which searches anyway
    mixes &= not problem.model.weights.nests  # whose start is already fitted to a sample
    if rows < LONG * size or settings.warmup < LEAST_WARMUP or not mixes:
        return Run.start(problem)
    chains = range(settings.chains)
    return Run.start(problem, [_labels(problem, number, size, devices) for number in chains])


def _labels(problem: Problem, chain: int, size: int, devices: Sequence[Any]) -> np.ndarray | None:
    """(rows,) drawn given a chain's last draw on `size` rows. None if those lack a column."""
    table, rng = problem.table, np.random.default_rng([problem.settings.seed, chain, 1])
    unit = problem.members.of_row if problem.members else np.arange(len(table.y))
    sample = table.take(np.sort(np.argsort(rng.permutation(len(unit))[unit], kind="stable")[:size]))
    if np.isnan(sample.X).all(axis=0).any():
        return None
    short = replace(
        problem.settings,
        chains=1,
        warmup=min(problem.settings.warmup, MOST_WARMUP),
        draws=1,
        thin=1,
        tempering=None,
        seed=int(rng.integers(2**31)),
    )
    pilot = replace(problem, table=sample, settings=short)
    draw = Run.start(pilot).finish(devices).draws()[0].detailed()
    labels = draw.per_draw["labels"][0].astype(np.intp)
    if "stick" in draw.per_cluster:  # gates peel the groups off in this order
        labels = draw.per_cluster["stick"][labels]
    with one_blas_thread():
        shares = Predictive(pilot, draw).membership(table.X, table.y, labels, table.row_data)
    race = rng.exponential(size=(unit.max() + 1, shares.shape[1] - 1))[unit]
    return np.unique((shares[:, :-1] / race).argmax(axis=1), return_inverse=True)[1]
