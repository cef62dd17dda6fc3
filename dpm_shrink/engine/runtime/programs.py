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
from .options import known_options
from .threads import release_freed_memory, stop_if_abandoned

Shapes = tuple[Any, tuple[Any, ...]]  # the arguments' structure, and each one's shape and type

_LOCKS: dict[Any, threading.Lock] = {}  # chains start together, and must not each compile
_TRACING = threading.RLock()  # NumPyro keeps one stack of handlers for all threads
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
    """`function(*static, *arguments)`, for arguments shaped like these. Needs `jax_settings`.

    `static` holds a model and plain values. The function's name must tell it from any other that
    is compiled, and its source must be covered by `identity.SOURCE`.
    """
    wanted = function, static, device, shapes_of(arguments), vectorised
    with _LOCKS.setdefault(wanted, threading.Lock()):
        stop_if_abandoned()
        return _compile(*wanted)


@lru_cache(maxsize=64)  # each holds some megabytes
def _compile(
    function: Callable[..., Any], static: Any, device: Any, shapes: Shapes, vectorised: bool
) -> Compiled:
    name = repr((function.__name__, static, shapes, vectorised)) if is_built_in(static) else None
    function = partial(function, *static)
    return program(jax.vmap(batched(function)) if vectorised else function, shapes, device, name)


def program(
    function: Callable[..., Any], shapes: Shapes, device: Any, name: str | None = None
) -> Compiled:
    """From the cache, or else compiled and kept there.

    A `name` that tells it from every other program spares a later process the tracing too. Without
    one it is traced, and known by what it computes.
    """
    home, unique = None, ""
    with suppress(ValueError):
        home = cache.writable_folder()
        # A program from JAX's cache serialises without its machine code, so that cache must miss.
        unique = secrets.token_hex(8)

    def traced(*arguments: Any) -> Any:
        return function(*arguments)

    @once
    def lowered() -> Lowered:
        traced.__name__ += unique
        place = jax.sharding.make_single_device_sharding(device)
        leaves = (jax.ShapeDtypeStruct(*leaf, sharding=place) for leaf in shapes[1])
        with collector_paused():
            with _TRACING:
                jaxpr = jax.jit(traced).trace(*shapes[0].unflatten(leaves))
            return jaxpr.lower()

    name = name or repr((shapes, lowered().out_tree)) + lowered().as_text().replace(unique, "")
    key = key_of(name, device)
    if stored := cache.read(key):
        _load_lapack()
        with suppress(Exception):  # it is then compiled again
            parts = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(*parts, device.client, [device])  # type: ignore[call-arg]
    for listener in list(_listeners):
        listener("compiling, once for this size" if home else "compiling, with no usable cache")
    executable = lowered().compile(known_options(device))
    if home:
        with suppress(Exception):  # the disk may be full, and not every program can be serialised
            cache.write(home, key, pickle.dumps(serialize_executable.serialize(executable)))
    release_freed_memory()
    return executable


@once
def _load_lapack() -> None:
    """JAX does so only when it lowers a factorisation. Without it a loaded program would crash."""
    square = jax.ShapeDtypeStruct((2, 2), "float32")
    jax.jit(jax.lax.linalg.cholesky_p.bind).trace(square).lower(lowering_platforms=("cpu",))
