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
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HOST_PREFIX = f".dpm-shrink-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_NAME = re.compile(r"\.(?P<mark>dpm-shrink-[0-9a-f]{8}-)?[0-9a-f]{16}\.partial")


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
            name = _NAME.fullmatch(entry.name)
            if name and entry.is_file(follow_symlinks=False):
                with suppress(OSError):
                    _remove_if_abandoned(Path(entry), marked=bool(name["mark"]))


def _remove_if_abandoned(path: Path, marked: bool) -> None:
    lock_tells = path.name.startswith(_HOST_PREFIX) and sys.platform != "win32"
    if not lock_tells and time.time() - path.stat().st_mtime < IDLE_SECONDS:
        return
    with path.open("rb") as file:
        # Version 0.1.0 left its names unmarked, so only the content shows that such a file is ours.
        if not marked and file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            return
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()  # under the lock, so that a writer who is waiting for it notices
            return
    path.unlink()  # Windows refuses while anyone has it open
