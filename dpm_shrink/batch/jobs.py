"""The work of a batch, as plain functions that a thread or another machine can run."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np

from dpm_shrink.engine.driver import Run, rounds
from dpm_shrink.engine.memory import fits_at_once
from dpm_shrink.engine.runtime import find_devices
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.fit import Fit, approximate
from dpm_shrink.fitting.pilot import started
from dpm_shrink.fitting.trial import stages
from dpm_shrink.problem.posing import Problem
from dpm_shrink.problem.settings import Settings
from dpm_shrink.run import checked_problem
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
    """Each goes through its own stages. Those whose next runs are alike take them together."""
    plans = {place: stages(started(own, devices), devices) for place, own in problems.items()}
    runs = {place: next(plan) for place, plan in plans.items()}
    outcomes: Outcomes = {}
    while runs:
        for places in _alike(runs):
            with closing(rounds([runs[place] for place in places], devices)) as steps:
                for _ in steps:
                    if stop and stop.is_set():
                        raise CancelledError
        ended, runs = runs, {}
        for place, run in ended.items():
            if following := None if run.error else next(plans[place], None):
                runs[place] = following
            else:
                outcomes[place] = run.error or Fit(*run.result())
    return outcomes


def _alike(runs: dict[int, Run]) -> Iterable[list[int]]:
    groups: dict[Any, list[int]] = {}
    for place, run in runs.items():
        shape = _shape(run.problem) if len(runs) > 1 else None
        groups.setdefault((shape, run.sweeps, run.end), []).append(place)
    return groups.values()


def _shape(problem: Problem) -> Any:
    """What problems must share to share a vectorised call."""
    leaves, structure = jax.tree.flatten(sampling_of(problem).data)
    return problem.model, problem.settings.chains, structure, *map(np.shape, leaves)


def like_shapes(problems: dict[int, Problem], devices: int) -> Iterable[dict[int, Problem]]:
    """Groups that can share vectorised calls, each small enough for the host's memory."""
    groups: dict[Any, list[int]] = {}
    for place, problem in problems.items():
        groups.setdefault(_shape(problem), []).append(place)
    for places in groups.values():
        first = problems[places[0]]
        room = fits_at_once(first.table, first.settings)
        width = max(1, min(room, MOST_LANES * devices // first.settings.chains))
        for start in range(0, len(places), width):
            yield {place: problems[place] for place in places[start : start + width]}
