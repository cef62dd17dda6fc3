"""The folder in which compiled programs outlive the process.

An entry is machine code, so one that another user could have written is never read. Whatever goes
wrong here, the program is compiled as if there were no cache.
"""

import hashlib
import os
import sys
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from dpm_shrink.files.paths import replacing

HOME, OFF = "DPM_SHRINK_CACHE", "DPM_SHRINK_NO_CACHE"
MOST_BYTES = 500_000_000
SUFFIX = ".program"
_CHECKSUM = 32  # bytes

_chosen: Path | None = None  # by `enable_cache`


def folder() -> Path | None:
    """None if the cache is turned off."""
    if _chosen is None and os.environ.get(OFF, "").lower() not in ("", "0", "false", "no"):
        return None
    return _chosen or _usual()


def _of_jax() -> str | None:
    """Where the user has told JAX to keep its own programs, unless another folder is named."""
    return None if os.environ.get(HOME) else jax.config.values["jax_compilation_cache_dir"]


def _usual() -> Path:
    if (theirs := _of_jax()) and "://" not in theirs:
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
    if path is None and (theirs := _of_jax()):
        _chosen = _usual()
        return Path(theirs)
    _chosen = _writable(_usual() if path is None else path)
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.set_cache_dir(str(_chosen))
    compilation_cache.reset_cache()  # JAX settles on a cache at its first compilation
    return _chosen


def writable_folder() -> Path:
    """The folder in use, or a ValueError that says why nothing can be kept."""
    if (home := folder()) is None:
        raise ValueError(f"{OFF} is set, so compiled programs are not kept. Unset it.")
    with tempfile.TemporaryFile(dir=(home := _writable(home))) as file:
        _make_private(file.fileno())
        if not _is_trusted(os.fstat(file.fileno())):
            raise ValueError(
                f"Cannot keep compiled code in {home}: that drive lets other users change its "
                f"files, so they would never be run. Name a folder on another drive in {HOME}."
            )
    return home


def _writable(path: str | os.PathLike[str]) -> Path:
    try:
        chosen = Path(path).expanduser().absolute()
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=chosen).close()
    except (OSError, TypeError) as error:
        raise ValueError(
            f"Cannot keep compiled code in {path}: {error}. Pass a folder that can be written to, "
            f"or name one in {HOME}."
        ) from error
    return chosen


def read(key: str) -> bytes | None:
    """None unless the entry is there, whole and trusted."""
    if (home := folder()) is None:
        return None
    try:
        with (path := home / (key + SUFFIX)).open("rb") as file:
            stored = file.read() if _is_trusted(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum, packed = stored[:_CHECKSUM], stored[_CHECKSUM:]
    if checksum != _checksum(key, packed):
        return None
    with suppress(OSError):
        os.utime(path)  # it is now the last to be removed
    return zlib.decompress(packed)


def can_keep() -> bool:
    with suppress(ValueError):
        return bool(writable_folder())
    return False


def write(key: str, content: bytes) -> None:
    packed = zlib.compress(content, 1)
    with suppress(ValueError, OSError):
        _make_room(home := writable_folder(), _CHECKSUM + len(packed))
        with replacing(home / (key + SUFFIX)) as file:
            _make_private(file.fileno())
            file.write(_checksum(key, packed) + packed)


def _make_private(descriptor: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):  # some drives have one mode for all files
            os.fchmod(descriptor, 0o600)


def _checksum(key: str, packed: bytes) -> bytes:
    """With the key, so that one entry cannot stand in for another."""
    return hashlib.sha256(key.encode() + packed).digest()


def _is_trusted(status: os.stat_result) -> bool:
    """Only this user can have written it, or the administrator. Windows has no such bits."""
    if sys.platform == "win32":
        return True
    return status.st_uid in (os.getuid(), 0) and not status.st_mode & 0o022


def _make_room(home: Path, needed: int) -> None:
    """Removes the entries that have gone unused the longest, and no other file."""
    entries = []
    for path in home.glob("?" * 64 + SUFFIX):
        with suppress(OSError):  # another process may be removing it too
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (needed := needed + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
