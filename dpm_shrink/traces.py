"""Traced samplers on disk. JAX's own cache finds machine code only after tracing anew."""

import hashlib
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from . import cache, models, samplers
from .paths import replacing
from .samplers.chain import Stretch

_TRACED_LIBRARIES = "jax", "jaxlib", "blackjax"


def _source_digest() -> bytes:
    folders = (Path(package.__path__[0]) for package in (models, samplers))
    files = [Path(__file__), *(file for folder in folders for file in sorted(folder.glob("*.py")))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


_SOURCE = _source_digest()  # now, since the files may be edited while this process lives


def remembered(
    advance: Callable[..., Stretch], name: str, arguments: Any
) -> Callable[..., Stretch]:
    """`advance` on the CPU for arguments of these shapes, traced once if the cache is on.

    `name` must tell it from every other function that is given here.
    """
    if cache.folder is None:
        return advance
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    identity = name, structure, shapes, _SOURCE, *map(version, _TRACED_LIBRARIES)
    path = cache.folder / f"trace-{hashlib.sha256(repr(identity).encode()).hexdigest()}"

    def flat(*leaves: Any) -> Any:  # JAX serialises built-in containers only
        state, *rest = advance(*jax.tree.unflatten(structure, leaves))
        return jax.tree.leaves(state), rest

    try:
        serialised = bytearray(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):  # absent or damaged
        serialised = jax.export.export(jax.jit(flat), platforms=["cpu"])(*shapes).serialize()
        with suppress(ValueError), replacing(path) as scratch:  # a full disk must not stop a fit
            scratch.write_bytes(zlib.compress(serialised))
    call = jax.export.deserialize(serialised).call

    def restored(data: Any, schedule: Any, state: Any, *steps: Any) -> Stretch:
        moved, rest = call(*jax.tree.leaves((data, schedule, state, steps)))
        return Stretch(jax.tree.unflatten(jax.tree.structure(state), moved), *rest)

    return restored
