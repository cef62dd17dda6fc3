"""Users' paths, and writing a file so that a failure leaves the old one whole."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .partials import partial_file, remove_abandoned


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f'Expected the path of a file, such as "fit.nc", not {path!r}.')
    return Path(path).expanduser()


def writable(path: Any) -> Path:
    """The file that `path` leads to, if one can be put there."""
    target = Path(os.path.realpath(as_path(path)))
    if os.path.exists(target) and not target.is_file():
        raise ValueError(f'Cannot write {path}: it is not a file. Name one, such as "fit.nc".')
    if not os.path.isdir(target.parent):
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    return target


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """An open file, which takes the place of `target` once it is whole."""
    remove_abandoned(target.parent)  # first, as they may be what fills the disk
    try:
        with partial_file(target.parent) as (path, file):
            if target.exists():  # a private file stays private
                path.chmod(target.stat().st_mode | 0o600)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # elsewhere it stays locked until it has its name
                file.close()
            path.replace(target)
    except OSError as error:
        raise ValueError(
            f"Cannot write {target}: {error.strerror or error}. Choose another path, or make room."
        ) from error
