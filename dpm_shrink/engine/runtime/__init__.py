"""The one door to compiling, its cache, devices and threads. None of them changes a draw."""

from .cache import enable_cache as enable_cache
from .cache import writable_folder as writable_folder
from .devices import find_devices as find_devices
from .devices import free_memory as free_memory
from .devices import vectorises as vectorises
from .options import own_settings as own_settings
from .programs import announcing as announcing
from .programs import compiled as compiled
from .programs import program as program
from .programs import shapes_of as shapes_of
from .threads import Threads as Threads
from .threads import as_finished as as_finished
from .threads import cores as cores
from .threads import one_blas_thread as one_blas_thread
from .threads import release_freed_memory as release_freed_memory
