"""The folder in which compiled programs outlive the process.

JAX's persistent cache finds a program only after tracing and lowering it, which takes seconds. This
one finds it by name. An entry is machine code, so one that another user could have written is never
read. Whatever goes wrong here, the program is compiled as if there were no cache.
"""

import os
import sys
import tempfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

HOME, OFF = "DPM_SHRINK_CACHE", "DPM_SHRINK_NO_CACHE"
MOST_BYTES = 500_000_000  # some hundreds of programs
SUFFIX = ".program"

_chosen: Path | None = None  # by `enable_cache`


def folder() -> Path | None:
    """None if the cache is turned off."""
    if _chosen is None and os.environ.get(OFF, "").lower() not in ("", "0", "false", "no"):
        return None
    return _chosen or _default_folder()


def _jax_folder() -> str | None:
    """Where the user has told JAX to keep its programs, unless DPM_SHRINK_CACHE overrides that."""
    return None if os.environ.get(HOME) else jax.config.values["jax_compilation_cache_dir"]


def _default_folder() -> Path:
    if (theirs := _jax_folder()) and "://" not in theirs:
        return Path(theirs)
    home = os.environ.get(HOME) or platformdirs.user_cache_dir("dpm-shrink")
    return Path(os.path.expanduser(home), "compiled")


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Choose the folder for compiled programs, and turn on JAX's own persistent cache there too.

    Fits keep their programs without this call. It holds for the whole process, even if
    DPM_SHRINK_NO_CACHE is set. JAX runs whatever it finds in the folder, so do not share it.

    Args:
        path: The folder. By default it is one that JAX is set to use already, or else `compiled`
            in the folder that DPM_SHRINK_CACHE names or in the user's cache folder.

    Returns:
        The folder in use.
    """
    global _chosen
    if path is None and (theirs := _jax_folder()):
        _chosen = _default_folder()
        return Path(theirs)
    path = _default_folder() if path is None else path
    _scratch_file(path).close()
    _chosen = Path(path).expanduser().absolute()
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.set_cache_dir(str(_chosen))
    compilation_cache.reset_cache()  # JAX settles on a cache at its first compilation
    return _chosen


def writable_folder() -> Path:
    """The folder in use, or a ValueError that says why nothing can be kept."""
    if (home := folder()) is None:
        raise ValueError(f"{OFF} is set, so compiled programs are not kept. Unset it.")
    with _scratch_file(home) as file:
        if not _is_trusted(file):
            raise ValueError(
                f"Cannot keep compiled code in {home}: that drive lets other users change its "
                f"files, so they would never be run. Name a folder on another drive in {HOME}."
            )
    return home


def _scratch_file(path: str | os.PathLike[str]) -> IO[bytes]:
    """A private, temporary file in that folder, which is made if need be."""
    try:
        home = Path(path).expanduser()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=home)
    except (OSError, TypeError) as error:
        raise ValueError(
            f"Cannot keep compiled code in {path}: {error}. Pass a folder that can be written to, "
            f"or name one in {HOME}."
        ) from error


def read(key: str) -> bytes | None:
    """None unless the entry is there, trusted, whole by zlib's checksum, and written for `key`."""
    if (home := folder()) is None:
        return None
    path = home / (key + SUFFIX)
    with suppress(OSError, zlib.error), path.open("rb") as file:
        if _is_trusted(file) and (content := zlib.decompress(file.read())).startswith(key.encode()):
            with suppress(OSError):
                os.utime(path)  # it is now the last to be removed
            return content[len(key) :]
    return None


def write(home: Path, key: str, content: bytes) -> None:
    """Another process may see the entry half written, and then `read` passes over it."""
    packed = zlib.compress(key.encode() + content, 1)
    _make_room(home, len(packed))
    path = home / (key + SUFFIX)
    path.unlink(missing_ok=True)
    with open(path, "xb", opener=partial(os.open, mode=0o600)) as file:
        file.write(packed)


def _is_trusted(file: IO[bytes]) -> bool:
    """Only this user can have written it, or the administrator. Windows has no such bits."""
    if sys.platform == "win32":
        return True
    status = os.fstat(file.fileno())
    return status.st_uid in (os.getuid(), 0) and not status.st_mode & 0o022


def _make_room(home: Path, needed: int) -> None:
    """Removes the entries that have gone unused the longest, and no other file."""
    with suppress(OSError):  # another process may be removing them too
        for path in sorted(home.glob("?" * 64 + SUFFIX), key=os.path.getmtime, reverse=True):
            needed += path.stat().st_size
            if needed > MOST_BYTES:
                path.unlink()
