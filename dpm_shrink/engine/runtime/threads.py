"""A pool of threads that Ctrl-C need not wait for, and a limit on the threads of BLAS."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from dpm_shrink.support.exiting import THREAD_NAME, leave_if_busy

_this_thread = threading.local()  # in a pool's thread, `pool` is that pool
# This runs after Python has waited for the threads, so one is busy only if Ctrl-C ended that wait.
atexit.register(leave_if_busy, 130)


def cores() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed: 100 MB or more after compiling, or a long table."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class Threads(ThreadPoolExecutor):
    """Leaving its `with` block does not wait, since a compilation cannot be interrupted.

    It sets a flag instead, and a task that is still running ends at its next `stop_if_abandoned`.
    """

    abandoned = False

    def __init__(self, count: int) -> None:
        super().__init__(count, THREAD_NAME, setattr, (_this_thread, "pool", self))

    def __exit__(self, *_: Any) -> None:
        self.abandoned = True
        self.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """Raises CancelledError in a thread of a pool whose `with` block has been left."""
    if hasattr(_this_thread, "pool") and _this_thread.pool.abandoned:
        raise CancelledError


def as_finished(futures: Iterable[Future[Any]]) -> Iterator[Future[Any]]:
    """Like `as_completed`, but it wakes often, so that Ctrl-C arrives on Windows too."""
    waiting = set(futures)
    while waiting:
        stop_if_abandoned()
        finished, waiting = wait(waiting, 0.1, FIRST_COMPLETED)
        while finished:
            yield finished.pop()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one for each holder. Only the first knows the user's limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keeps rounding from depending on the number of cores, and BLAS from competing with chains.

    The limit is the whole process's, so the first holder sets it and the last one lifts it.
    """
    with _blas_lock:
        import_module("scipy.linalg.cython_lapack")  # jaxlib's LAPACK, which it loads late
        _blas_limits.append(None if _blas_limits else threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()
