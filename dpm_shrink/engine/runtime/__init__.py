"""The one door to compiling, its cache, devices and threads. None of them changes a draw."""

from .cache import enable_cache as enable_cache
from .compiled import compiled_advance as compiled_advance
from .compiled import compiler_options as compiler_options
from .compiled import own_settings as own_settings
from .devices import find_devices as find_devices
from .devices import vectorises as vectorises
from .threads import Threads as Threads
from .threads import as_finished as as_finished
from .threads import cores as cores
from .threads import one_blas_thread as one_blas_thread
from .threads import release_freed_memory as release_freed_memory
