"""Compiled programs: from this process's memory, else from the cache, else from XLA."""

import pickle
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache as once
from functools import lru_cache, partial
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from dpm_shrink.samplers.numerics.slots import batched
from dpm_shrink.support.collector import collector_paused

from . import cache
from .identity import is_built_in, key_of
from .options import known_options, wanted_options
from .threads import release_freed_memory

Shapes = tuple[Any, tuple[Any, ...]]  # the arguments' structure, and each one's shape and type

_LOCKS: dict[Any, threading.Lock] = {}  # chains start together, and must not each compile
_listeners: list[Callable[[str], None]] = []


@contextmanager
def announcing(listener: Callable[[str], None]) -> Iterator[None]:
    """`listener` is given a label for a progress bar whenever a compilation begins."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def shapes_of(arguments: tuple[Any, ...]) -> Shapes:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    device: Any,
    arguments: tuple[Any, ...],
    *,
    vectorised: bool = False,
) -> Compiled:
    """`function(*static, *arguments)`, for arguments shaped like these. Needs `own_settings`.

    The function is one of the samplers', and `static` holds a model and plain values.
    """
    wanted = function, static, device, shapes_of(arguments), vectorised
    with _LOCKS.setdefault(wanted, threading.Lock()):
        return _compile(*wanted)


@lru_cache(maxsize=48)
def _compile(
    function: Callable[..., Any], static: Any, device: Any, shapes: Shapes, vectorised: bool
) -> Compiled:
    name = repr((function.__name__, static, shapes, vectorised)) if is_built_in(static) else None
    function = partial(function, *static)
    return program(jax.vmap(batched(function)) if vectorised else function, shapes, device, name)


def program(
    function: Callable[..., Any], shapes: Shapes, device: Any, name: str | None = None
) -> Compiled:
    """A `name` that tells it from every other program spares a later process the tracing too."""
    keeping = cache.can_keep()
    # A program that JAX's own cache returns serialises without its machine code, so it must miss.
    unique = secrets.token_hex(8) * keeping

    def traced(*arguments: Any) -> Any:
        return function(*arguments)

    @once
    def lowered() -> Lowered:
        traced.__name__ += unique
        place = jax.sharding.make_single_device_sharding(device)
        leaves = (jax.ShapeDtypeStruct(*own, sharding=place) for own in shapes[1])
        with collector_paused():
            return jax.jit(traced).lower(*shapes[0].unflatten(leaves))

    name = name or repr((shapes, lowered().out_tree)) + lowered().as_text().replace(unique, "")
    key = key_of(name, device, wanted_options(device))
    if found := _loaded(key, device):
        return found
    for listener in list(_listeners):
        listener("compiling, once for this size" if keeping else "compiling, with no usable cache")
    executable = lowered().compile(known_options(device))
    if keeping:
        with suppress(Exception):  # not every program can be serialised
            cache.write(key, pickle.dumps(serialize_executable.serialize(executable)))
    release_freed_memory()
    return executable


def _loaded(key: str, device: Any) -> Compiled | None:
    if (stored := cache.read(key)) is None:
        return None
    _load_lapack()
    with suppress(Exception):
        parts: Any = pickle.loads(stored)
        return serialize_executable.deserialize_and_load(*parts, device.client, [device])  # type: ignore[call-arg]
    return None


@once
def _load_lapack() -> None:
    """JAX does so only when it lowers a factorisation. Without it a loaded program would crash."""
    square = jax.ShapeDtypeStruct((2, 2), "float32")
    jax.jit(jax.lax.linalg.cholesky_p.bind).trace(square).lower(lowering_platforms=("cpu",))
