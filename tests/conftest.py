import functools
import os
from pathlib import Path

import jax
import pytest
from hypothesis.internal.conjecture import providers

ROOT = Path(__file__).resolve().parents[1]


def pytest_configure():
    """One compilation cache, which workers, subprocesses and notebook kernels inherit."""
    folder = os.path.abspath(os.environ.get("JAX_COMPILATION_CACHE_DIR") or ROOT / ".jax_cache")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["DPM_SHRINK_CACHE"] = folder
    os.environ.pop("DPM_SHRINK_NO_CACHE", None)
    jax.config.update("jax_compilation_cache_dir", folder)
    # For the workers: side by side, BLAS threads that spin make a Geweke test six times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Hypothesis borrows constants from whatever modules a worker has loaded, which unseeds it.
    providers.is_local_module_file = lambda path: False


@pytest.fixture
def compiled_anew(monkeypatch):
    """For a test that patches a kernel: no kept program serves it, and none of its own is kept."""
    from dpm_shrink.engine.runtime import cache, programs

    monkeypatch.setattr(cache, "folder", lambda: None)
    monkeypatch.setattr(programs, "_compile", functools.cache(programs._compile.__wrapped__))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("DPM_SHRINK_DATA")
    if not (folder and Path(folder).is_dir()):
        pytest.skip("DPM_SHRINK_DATA does not name a folder with the outside tables")
    return Path(folder).resolve()
