"""Where a batch's jobs run: on threads, as vectorised calls, or in an executor."""

from collections.abc import Generator
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any

from dpm_shrink.engine import runtime
from dpm_shrink.engine.memory import fits_at_once
from dpm_shrink.engine.runtime import Threads, find_devices, one_blas_thread, vectorises
from dpm_shrink.fit import Fit
from dpm_shrink.support.progress import warn

from .jobs import Job, fit_jobs
from .worker import fit_in_worker, opened, sealed

MOST_LANES = 128  # chains on one accelerator, which takes as many at once as it has memory for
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
            'With executor=, each worker finds its devices. Pass a name, such as device="gpu".'
        )


def dispatch(jobs: dict[int, Job], executor: Any, device: Any) -> Finished:
    """Each job's place and outcome, as they finish. Closing it cancels what is left."""
    if jobs and executor is not None:
        jobs = yield from _in_executor(jobs, executor, device)
    if not jobs:
        return
    devices, settings = find_devices(device), next(iter(jobs.values())).settings
    room = min(fits_at_once(*job) for job in jobs.values())  # in the host's memory
    threads, width = min(room, max(runtime.cores(), len(devices))), 1
    if vectorises(devices[0]) and settings.method == "mcmc":
        threads, width = 1, max(1, min(room, MOST_LANES * len(devices) // settings.chains))
    elif vectorises(devices[0]):
        threads = min(room, len(devices))
    order = list(jobs)
    if width > 1:  # so that tables of like shape meet
        order.sort(key=lambda place: (jobs[place].settings.model, jobs[place].table.X.shape[::-1]))
    with one_blas_thread(), Threads(threads) as pool:
        groups = (order[first : first + width] for first in range(0, len(order), width))
        futures = {pool.submit(fit_jobs, {p: jobs[p] for p in at}, devices): at for at in groups}
        yield from _collect(futures)


def _in_executor(jobs: dict[int, Job], executor: Any, device: Any) -> Generator[Any, None, Any]:
    """Like `dispatch`. It returns the jobs that were lost with a worker."""
    if hasattr(executor, "get_executor"):  # Dask, which itself reruns a lost worker's jobs
        executor = executor.get_executor(pure=False)
    futures, left = {}, dict(jobs)
    try:
        with suppress(BrokenExecutor):
            for place, job in jobs.items():
                futures[executor.submit(fit_in_worker, place, sealed(job), device)] = [place]
        for place, outcome in _collect(futures):
            if not isinstance(outcome, BrokenExecutor):
                del left[place]
                yield place, outcome
    finally:
        for future in futures:
            future.cancel()
    if left:
        warn(
            f"The executor lost a worker, and with it {len(left)} of the {len(jobs)} fits. "
            "Those now run in this process."
        )
    return left


def _collect(futures: dict[Future[Any], list[int]]) -> Finished:
    """Finished futures leave `futures`, so that a fit is freed once the caller is done with it."""
    for future in runtime.as_finished(futures):
        places = futures.pop(future)
        try:
            outcomes = opened(future.result())
        except Exception as error:
            outcomes = dict.fromkeys(places, error)
        yield from outcomes.items()
