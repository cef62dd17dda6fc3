"""Threads that Ctrl-C need not wait for, and a hold on those of BLAS."""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from dpm_shrink.support.exiting import THREAD_NAME, guard_exit


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed: 100 MB or more after compiling, or a long table."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class Threads(Executor):
    """A pool that does not wait for its threads, because a compilation cannot be interrupted."""

    def __init__(self, count: int) -> None:
        guard_exit()
        self._count = count
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in range(count):
            threading.Thread(target=self._work, name=THREAD_NAME, daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, lambda: fn(*args, **kwargs)))
        return future

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        with suppress(queue.Empty):
            while task := self._tasks.get_nowait():
                task[0].cancel()
        for _ in range(self._count):
            self._tasks.put(None)

    def _work(self) -> None:
        while task := self._tasks.get():
            _resolve(*task)
            del task  # an idle thread must not keep a result alive


def _resolve(future: Future[Any], call: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


def as_finished(futures: Iterable[Future[Any]]) -> Iterator[Future[Any]]:
    """Like `as_completed`, but it wakes often, so that Ctrl-C arrives on every platform."""
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    waiting = 0
    for future in futures:
        future.add_done_callback(finished.put)
        waiting += 1
    while waiting:
        with suppress(queue.Empty):
            yield finished.get(timeout=0.1)
            waiting -= 1


class _BlasHold:
    """The limit is the process's, so the first fit to start sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                import_module("scipy.linalg.cython_lapack")  # jaxlib's, which it loads late
                self._limit = threadpool_limits(1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


one_blas_thread = _BlasHold()
