"""Compiled chains, one for each model, set of shapes and device."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax

from dpm_shrink.samplers.chain import Stretch, advance
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.numerics.slots import batched

from .cache import remembered
from .threads import release_freed_memory

# Measured on a sweep: the older emitters, where JAX still has them, compile in half the time. Less
# optimising, of machine code and of loops, saves another quarter and slows no sweep. YNNPACK
# multiplies small matrices faster than Eigen. The rest keep a chain on one thread: its operations
# are so small that handing them between threads doubles the time.
_SKIPPED = "cpu-parallel-task-assigner,while-loop-invariant-code-motion,while-loop-constant-sinking"
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": _SKIPPED,
    "xla_backend_optimization_level": 1,
}
_COMPILING = threading.Lock()  # chains start together, and must not each compile


@contextmanager
def own_settings() -> Iterator[None]:
    """The JAX settings that the kernels are written for, on this thread only."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),  # empty slots may hold anything; occupied ones are checked
        jax.debug_infs(False),
    ):
        yield


def compiled_advance(
    model: Model, room: int, device: Any, arguments: tuple[Any, ...], *, vectorised: bool = False
) -> Callable[..., Stretch]:
    """`advance` for arguments shaped like these. Call it under `own_settings`."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with _COMPILING:
        return _compile(model, room, device, structure, shapes, vectorised)


@lru_cache(maxsize=32)
def _compile(
    model: Model, room: int, device: Any, structure: Any, shapes: tuple[Any, ...], vectorised: bool
) -> Callable[..., Stretch]:
    place = jax.sharding.make_single_device_sharding(device)
    arguments = structure.unflatten(jax.ShapeDtypeStruct(*s, sharding=place) for s in shapes)
    function: Callable[..., Stretch] = partial(advance, model, room)
    if vectorised:
        function = jax.vmap(batched(function))
    elif device.platform == "cpu":
        function = remembered(function, repr((model, room)), arguments)
    executable = jax.jit(function).lower(*arguments).compile(compiler_options(device))
    release_freed_memory()
    return executable


def compiler_options(device: Any) -> dict[str, Any] | None:
    return _known_options(device) if device.platform == "cpu" else None


@lru_cache
def _known_options(device: Any) -> dict[str, Any]:
    """XLA's options come and go between versions, and none changes what is computed."""
    place = jax.sharding.make_single_device_sharding(device)
    probe = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), "int32", sharding=place))

    def is_known(name: str) -> bool:
        try:
            probe.compile({name: CPU_OPTIONS[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in CPU_OPTIONS.items() if is_known(name)}
