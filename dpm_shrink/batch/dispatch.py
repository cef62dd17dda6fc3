"""Where a batch's jobs run: on threads, as vectorised calls, or in an executor."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from dpm_shrink.engine.memory import fits_at_once
from dpm_shrink.engine.runtime import (
    Threads,
    as_finished,
    cores,
    find_devices,
    one_blas_thread,
    vectorises,
)
from dpm_shrink.fit import Fit
from dpm_shrink.run import checked_problem
from dpm_shrink.support.progress import warn

from .jobs import Job, fit_one, fit_together, like_shapes
from .worker import fit_in_worker, opened, sealed

Finished = Generator[tuple[int, Fit | Exception], None, None]


def check_executor(executor: Any, device: Any) -> None:
    if executor is None:
        find_devices(device)
    elif isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    elif not (device is None or isinstance(device, str)):
        raise ValueError(
            'With executor=, each worker finds its own devices. Pass a name, such as device="gpu".'
        )


def dispatch(jobs: dict[int, Job], executor: Any, device: Any) -> Finished:
    """Each job's place and outcome, as they finish. Closing it cancels what is left."""
    if not jobs:
        return
    if executor is not None:
        yield from _in_executor(jobs, executor, device)
        return
    devices = find_devices(device)
    chains_only = all(job.settings.method == "mcmc" for job in jobs.values())
    with one_blas_thread():
        yield from (_vectorised if vectorises(devices[0]) and chains_only else _threaded)(
            jobs, devices
        )


def _threaded(jobs: dict[int, Job], devices: Sequence[Any]) -> Finished:
    room = min(fits_at_once(*job) for job in jobs.values())
    wanted = len(devices) if vectorises(devices[0]) else max(cores(), len(devices))
    stop = threading.Event()
    with Threads(min(len(jobs), wanted, room)) as threads:
        try:
            yield from _collect(
                {threads.submit(fit_one, p, job, devices, stop): [p] for p, job in jobs.items()}
            )
        finally:
            stop.set()


def _vectorised(jobs: dict[int, Job], devices: Sequence[Any]) -> Finished:
    problems = {}
    for place, job in jobs.items():
        try:
            problems[place] = checked_problem(*job)
        except Exception as error:
            yield place, error
    groups, stop = like_shapes(problems, len(devices)), threading.Event()
    with Threads(1) as thread:
        try:
            yield from _collect(
                {thread.submit(fit_together, group, devices, stop): [*group] for group in groups}
            )
        finally:
            stop.set()


def _in_executor(jobs: dict[int, Job], executor: Any, device: str | None) -> Finished:
    if hasattr(executor, "get_executor"):  # Dask, which itself reruns a lost worker's jobs
        executor = executor.get_executor(pure=False)
    futures, left = {}, dict(jobs)
    try:
        for place, job in jobs.items():
            try:
                futures[executor.submit(fit_in_worker, place, sealed(job), device)] = [place]
            except BrokenExecutor:
                break
        for place, outcome in _collect(futures):
            if not isinstance(outcome, BrokenExecutor):
                del left[place]
                yield place, outcome
    finally:
        for future in list(futures):
            future.cancel()
    if left:
        warn(
            f"The executor lost a worker, and with it {len(left)} of the {len(jobs)} fits. "
            "Those now run in this process."
        )
        yield from dispatch(left, None, device)


def _collect(futures: dict[Future[Any], list[int]]) -> Finished:
    """Finished futures leave `futures`, so that a fit is freed once the caller is done with it."""
    for future in as_finished(futures):
        places = futures.pop(future)
        try:
            outcomes = opened(future.result())
        except Exception as error:
            outcomes = dict.fromkeys(places, error)
        yield from outcomes.items()
