"""Samplers that outlive the process: JAX's machine code, and the traces that lead to it."""

import hashlib
import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from dpm_shrink import models, samplers
from dpm_shrink.engine import warmup
from dpm_shrink.files.paths import replacing
from dpm_shrink.samplers.chain import Stretch

folder: Path | None = None  # once it is enabled
_TRACED_LIBRARIES = "jax", "jaxlib", "blackjax"


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that later processes neither trace nor compile it.

    This turns on JAX's persistent cache for the whole process. Whoever can write to the folder
    can run code in that process, so do not share it with others.

    Args:
        path: The folder. By default it is one that JAX is set to use already, or else `compiled`
            in the folder that DPM_SHRINK_CACHE names or in the user's cache folder.

    Returns:
        The folder in use.
    """
    global folder
    current = jax.config.values["jax_compilation_cache_dir"]
    if path is None:
        home = os.environ.get("DPM_SHRINK_CACHE")
        if current and not home:
            folder = Path(current)
            return folder
        path = Path(home or platformdirs.user_cache_dir("dpm-shrink")) / "compiled"
    try:
        chosen = Path(path).expanduser().absolute()
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=chosen).close()
    except (OSError, TypeError) as error:
        raise ValueError(
            f"Cannot keep compiled code in {path}: {error}. Pass a folder that can be written to, "
            "or name one in DPM_SHRINK_CACHE."
        ) from error
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.set_cache_dir(str(chosen))
    compilation_cache.reset_cache()  # JAX settles on a cache at its first compilation
    folder = chosen
    return folder


def _source_digest() -> bytes:
    homes = (Path(package.__path__[0]) for package in (models, samplers, warmup))
    files = [Path(__file__), *(file for home in homes for file in sorted(home.rglob("*.py")))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


_SOURCE = _source_digest()  # now, since the files may be edited while this process lives


def remembered(
    advance: Callable[..., Stretch], name: str, arguments: Any
) -> Callable[..., Stretch]:
    """`advance` on the CPU for arguments of these shapes, traced once if the cache is on.

    JAX's own cache finds machine code only after tracing anew. `name` must tell it from every other
    function that is given here.
    """
    if folder is None:
        return advance
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    identity = name, structure, shapes, _SOURCE, *map(version, _TRACED_LIBRARIES)
    path = folder / f"trace-{hashlib.sha256(repr(identity).encode()).hexdigest()}"

    def flat(*leaves: Any) -> Any:  # JAX serialises built-in containers only
        state, *rest = advance(*jax.tree.unflatten(structure, leaves))
        return jax.tree.leaves(state), rest

    try:
        serialised = bytearray(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):  # absent or damaged
        serialised = jax.export.export(jax.jit(flat), platforms=["cpu"])(*shapes).serialize()
        with suppress(ValueError), replacing(path) as scratch:  # a full disk must not stop a fit
            scratch.write(zlib.compress(serialised))
    call = jax.export.deserialize(serialised).call

    def restored(data: Any, schedule: Any, state: Any, *steps: Any) -> Stretch:
        moved, rest = call(*jax.tree.leaves((data, schedule, state, steps)))
        return Stretch(jax.tree.unflatten(jax.tree.structure(state), moved), *rest)

    return restored
