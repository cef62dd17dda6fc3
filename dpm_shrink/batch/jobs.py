"""The work of a batch, as a plain function that a thread or another machine can run."""

from collections.abc import Generator, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from dpm_shrink.engine.driver import Run, rounds
from dpm_shrink.engine.runtime import find_devices
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.fit import Fit, approximate
from dpm_shrink.fitting.pilot import started
from dpm_shrink.fitting.trial import stages
from dpm_shrink.problem.settings import Settings
from dpm_shrink.run import checked_problem
from dpm_shrink.tables.table import Table


class Job(NamedTuple):
    table: Table
    settings: Settings


Outcomes = dict[int, Fit | Exception]  # by place in the batch


def fit_jobs(jobs: dict[int, Job], device: Any) -> Outcomes:
    """Each goes through its stages. Those whose next runs are alike take them together."""
    devices, (place, job) = find_devices(device), next(iter(jobs.items()))
    # Each job's chains start on the device after the last job's.
    first = place * (job.settings.chains if job.settings.method == "mcmc" else 1) % len(devices)
    devices = devices[first:] + devices[:first]
    plans = {place: _runs_of(job, devices) for place, job in jobs.items()}
    outcomes: Outcomes = {}
    while len(outcomes) < len(jobs):
        runs = []
        for place in sorted(jobs.keys() - outcomes.keys()):
            try:
                runs.append(next(plans[place]))
            except StopIteration as end:
                outcomes[place] = end.value
            except Exception as error:
                outcomes[place] = error
        for together in alike(runs):
            for _ in rounds(together, devices):
                pass
    return outcomes


def _runs_of(job: Job, devices: Sequence[Any]) -> Generator[Run, None, Fit]:
    """Yields runs for the caller to finish, and returns the fit."""
    problem = checked_problem(*job)
    if job.settings.method == "svi":
        return approximate(problem, devices[0], False)
    for run in stages(started(problem, devices), devices):
        yield run
        if run.error:
            raise run.error
    return Fit(*run.result())


def alike(runs: Sequence[Run]) -> Iterable[list[Run]]:
    """In groups that can share a vectorised call: of one model, shape and length."""
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        leaves, structure = jax.tree.flatten(len(runs) > 1 and sampling_of(run.problem).data)
        kind = run.problem.model, run.sweeps, run.end, structure, *map(np.shape, leaves)
        groups.setdefault(kind, []).append(run)
    return groups.values()
