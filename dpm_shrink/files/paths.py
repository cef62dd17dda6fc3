"""Users' paths, and writing a file so that a failure leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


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
def replacing(target: Path) -> Iterator[Path]:
    scratch = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        scratch.touch(exist_ok=False)
        try:
            if target.exists():  # a private file stays private
                scratch.chmod(target.stat().st_mode | 0o600)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as either
        reason = getattr(error, "strerror", None) or error
        raise ValueError(
            f"Cannot write {target}: {reason}. Choose another path, or make room."
        ) from error
