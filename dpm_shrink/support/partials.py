"""The temporary file behind a write, and the removal of those that killed processes left.

A writer locks its file, and the system lifts the lock however the process ends.
"""

import os
import platform
import re
import secrets
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

# Some network drives keep locks to the machine that took them, so another's file must be idle too.
IDLE_SECONDS = 3600
_HOST_PREFIX = f".dpm-shrink-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_NAME = re.compile(r"\.dpm-shrink-[0-9a-f]{8}-[0-9a-f]{16}\.partial")


@contextmanager
def partial_file(folder: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file, which is locked while it is open, and removed unless it has been renamed."""
    while True:
        path = folder / f"{_HOST_PREFIX}{secrets.token_hex(8)}.partial"
        try:
            with path.open("xb") as file:
                if sys.platform != "win32":
                    with suppress(OSError):  # a drive without locks, where no remover gets one
                        fcntl.flock(file, fcntl.LOCK_EX)
                if path.exists():  # or it was taken for abandoned, just before the lock
                    yield path, file
                    return
        finally:
            path.unlink(missing_ok=True)


def remove_abandoned(folder: Path) -> None:
    """Whatever is in doubt stays, and so does whatever cannot be removed."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if _NAME.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                with suppress(OSError):
                    _remove_if_abandoned(Path(entry))


def _remove_if_abandoned(path: Path) -> None:
    lock_tells = path.name.startswith(_HOST_PREFIX) and sys.platform != "win32"
    if not lock_tells and time.time() - path.stat().st_mtime < IDLE_SECONDS:
        return
    if sys.platform == "win32":
        path.unlink()  # which Windows refuses while anyone has it open
        return
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        path.unlink()  # under the lock, so that a writer who is waiting for it notices
