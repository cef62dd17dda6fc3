"""Ending the process while an interrupted fit's threads are still at work.

A thread that is inside JAX when Python shuts down aborts the process.
"""

import atexit
import ctypes
import os
import sys
import threading
import time
from functools import cache

THREAD_NAME = "dpm-shrink"
GRACE_SECONDS = 1.0
_INTERRUPTED = 130


@cache
def guard_exit() -> None:
    atexit.register(_wait_for_threads)  # after JAX's own handler, so that it runs before it


def hurry(status: int) -> None:
    """At exit, leave with `status` rather than wait. For a program with no files left to close."""

    def leave_if_busy() -> None:
        if _busy():
            _leave(status)

    atexit.register(leave_if_busy)


def _busy() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == THREAD_NAME]


def _wait_for_threads() -> None:
    try:
        for thread in _busy():  # each gets a SystemExit at its next line of Python
            ident = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in _busy():
            thread.join(max(0.0, deadline - time.monotonic()))
        if _busy():
            print("Waiting for JAX to finish a step. Ctrl-C leaves at once.", file=sys.stderr)
        for thread in _busy():
            thread.join()
    except KeyboardInterrupt:
        _leave(_INTERRUPTED)


def _leave(status: int) -> None:
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
