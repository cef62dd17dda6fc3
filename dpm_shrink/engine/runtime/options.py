"""What JAX and XLA are told, for this package's programs alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import jax

# Loops are too small to gain from moving work out of them, sums too short to gain from a tree, and
# handing such small operations between threads doubles their time.
_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",
    "gemv-rewriter",
    "tree_reduction_rewriter",
    "while-loop-constant-sinking",
    "while-loop-invariant-code-motion",
)
# Measured on a sweep: the older emitters, where JAX still has them, compile in half the time. Less
# optimising saves another quarter and slows no sweep. YNNPACK multiplies small matrices faster than
# Eigen. The rest keep a chain on one thread.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
    "xla_backend_optimization_level": 1,
}
# Otherwise a scatter adds in any order, and products are tuned by timing, so a seed fixes nothing.
GPU_OPTIONS: dict[str, Any] = {
    "xla_gpu_deterministic_ops": True,
    "xla_gpu_exclude_nondeterministic_ops": True,
    "xla_gpu_autotune_level": 0,
}


@contextmanager
def jax_settings() -> Iterator[None]:
    """The JAX settings that the kernels are written for, on this thread only."""
    with (
        jax.enable_x64(True),
        jax.default_matmul_precision(None),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),  # empty slots may hold anything; occupied ones are checked
        jax.debug_infs(False),
    ):
        yield


@lru_cache
def known_options(device: Any) -> dict[str, Any]:
    """The compiler options that this XLA takes. They come and go between versions."""
    wanted = CPU_OPTIONS if device.platform == "cpu" else GPU_OPTIONS
    place = jax.sharding.make_single_device_sharding(device)
    probe = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), "int32", sharding=place))

    def are_known(options: dict[str, Any]) -> bool:
        try:
            probe.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if are_known(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if are_known({name: value})}
