"""Ending the process while an interrupted fit's threads are still inside JAX.

A compilation cannot be interrupted, and Python waits for its thread before it exits. Shutting down
under such a thread would crash, so the only way not to wait is `os._exit`.
"""

import os
import sys
import threading

THREAD_NAME = "dpm-shrink"


def leave_if_busy(status: int) -> None:
    """End the process at once with `status`, if a thread of a fit is still at work."""
    if any(thread.name.startswith(THREAD_NAME) for thread in threading.enumerate()):
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)


def hurry(status: int) -> None:
    """At exit, leave with `status` rather than wait. For a program with no files left to close."""
    # Unlike the handlers of `atexit`, these run before Python waits for threads.
    threading._register_atexit(leave_if_busy, status)  # type: ignore[attr-defined]
