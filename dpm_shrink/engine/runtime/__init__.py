"""Compiling, its cache, devices and threads. None of them changes a draw."""

from .cache import enable_cache as enable_cache
from .cache import writable_folder as writable_folder
from .devices import find_devices as find_devices
from .devices import vectorises as vectorises
from .options import jax_settings as jax_settings
from .programs import announcing as announcing
from .programs import compiled as compiled
from .threads import Threads as Threads
from .threads import as_finished as as_finished
from .threads import cores as cores
from .threads import one_blas_thread as one_blas_thread
from .threads import release_freed_memory as release_freed_memory
