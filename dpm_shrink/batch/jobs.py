"""The work of a batch, as plain functions that a thread or another machine can run."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np

from dpm_shrink.engine.driver import rounds
from dpm_shrink.engine.memory import fits_at_once
from dpm_shrink.engine.runtime import find_devices
from dpm_shrink.fit import Fit
from dpm_shrink.fitting.trial import begun, next_stage
from dpm_shrink.problem.posing import Problem
from dpm_shrink.problem.settings import Settings
from dpm_shrink.run import approximate, checked_problem
from dpm_shrink.tables.table import Table

MOST_LANES = 128  # chains on one device, which takes as many at once as it has memory for


class Job(NamedTuple):
    table: Table
    settings: Settings


Outcomes = dict[int, Fit | Exception]  # by place in the batch


def fit_one(place: int, job: Job, device: Any, stop: threading.Event | None = None) -> Outcomes:
    try:
        devices = find_devices(device)
        # Each job's chains start on the device after the last job's.
        first = place * (job.settings.chains if job.settings.method == "mcmc" else 1) % len(devices)
        devices = devices[first:] + devices[:first]
        problem = checked_problem(*job)
        if job.settings.method == "svi":
            return {place: approximate(problem, devices[0], False)}
        return fit_together({place: problem}, devices, stop)
    except Exception as error:
        return {place: error}


def fit_together(
    problems: dict[int, Problem], devices: Sequence[Any], stop: threading.Event | None
) -> Outcomes:
    runs = {place: begun(problem, devices) for place, problem in problems.items()}
    outcomes: Outcomes = {}
    while runs:
        with closing(rounds([arm for run in runs.values() for arm in run.arms], devices)) as steps:
            for _ in steps:
                if stop and stop.is_set():
                    raise CancelledError
        ended, runs = runs, {}
        for place, run in ended.items():
            if following := None if run.failure else next_stage(run, devices):
                runs[place] = following
            else:
                outcomes[place] = run.failure or Fit(*run.result())
    return outcomes


def like_shapes(problems: dict[int, Problem], devices: int) -> Iterable[dict[int, Problem]]:
    """Groups that can share vectorised calls, each small enough for the host's memory."""
    groups: dict[Any, list[int]] = {}
    for place, problem in problems.items():
        leaves, structure = jax.tree.flatten(problem.data())
        key = problem.model, problem.settings.chains, structure, *map(np.shape, leaves)
        groups.setdefault(key, []).append(place)
    for places in groups.values():
        first = problems[places[0]]
        room = fits_at_once(first.table, first.settings)
        width = max(1, min(room, MOST_LANES * devices // first.settings.chains))
        for start in range(0, len(places), width):
            yield {place: problems[place] for place in places[start : start + width]}
