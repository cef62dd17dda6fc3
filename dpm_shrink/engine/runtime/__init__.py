"""Compiling, its cache, devices and threads. None of them changes a draw."""

# ruff: noqa: F401
from .cache import enable_cache, writable_folder
from .devices import find_devices, vectorises
from .options import jax_settings
from .programs import announcing, compiled
from .threads import Threads, as_finished, cores, one_blas_thread, release_freed_memory
