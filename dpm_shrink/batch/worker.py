"""A job in someone else's pool.

JAX hangs in a forked process, which is what a `ProcessPoolExecutor` makes by default on Linux.
Such a worker hands its jobs to a fresh interpreter, which lives as long as it does.

A user's family or model travels with its job, sealed as bytes, and the fit comes back so. No
worker needs to have registered it, and one that only hands jobs on never runs its code.
"""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor
from functools import cache
from typing import Any

import cloudpickle
import jax

from .jobs import Job, Outcomes, fit_jobs

_IMPORTED_BY = os.getpid()


def sealed(job: Job) -> Job | bytes:
    return cloudpickle.dumps(job) if job.settings.signatures else job


def opened(parcel: Any) -> Any:
    return pickle.loads(parcel) if isinstance(parcel, bytes) else parcel


def _fit(place: int, job: Job | bytes, device: str | None) -> Outcomes | bytes:
    try:
        outcomes = fit_jobs({place: opened(job)}, device)
    except Exception as error:
        outcomes = {place: error}
    return pickle.dumps(outcomes) if isinstance(job, bytes) else outcomes


def fit_in_worker(place: int, job: Job | bytes, device: str | None) -> Outcomes | bytes:
    if not _forked():
        return _fit(place, job, device)
    fresh = _interpreter(os.getpid(), threading.get_ident())
    try:
        pickle.dump((place, job, device), fresh.stdin)
        fresh.stdin.flush()
        return pickle.load(fresh.stdout)
    except (EOFError, OSError, pickle.UnpicklingError) as error:
        _interpreter.cache_clear()
        raise BrokenExecutor("A worker's process ended during a fit.") from error


def _forked() -> bool:
    """The fork may have come before this module's import, or the package's, yet after JAX ran."""
    if os.getpid() != _IMPORTED_BY:
        return True
    method = multiprocessing.get_start_method(allow_none=True)  # in a child, what made it
    return multiprocessing.parent_process() is not None and method in ("fork", "forkserver")


@cache
def _interpreter(process: int, thread: int) -> Any:
    """One for each caller, since two cannot share a pipe."""
    settings = {"PYTHONPATH": os.pathsep.join(sys.path)}
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        settings["JAX_COMPILATION_CACHE_DIR"] = folder
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
    )


def serve() -> None:
    """The fresh interpreter's loop: a pickled job from stdin, its outcome to stdout."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is the parent's to report
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed lands among the replies
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        pickle.dump(_fit(*pickle.load(requests)), replies)
        replies.flush()
