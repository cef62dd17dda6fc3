"""Bayesian mixtures of sparse regressions: which groups, which covariates, what to predict."""

from importlib import import_module
from pathlib import Path
from typing import Any

from .storage import pickles
from .support.collector import collector_paused

if Path(__file__).with_name("models").is_file():  # a clone in which links became text files
    __path__.append(str(Path(__file__).parents[1]))
pickles.install()

# Names load on first use, so that importing the package does not import JAX.
_HOMES = {
    "ConvergenceWarning": "results.diagnostics",
    "Fit": "fit",
    "InputWarning": "support.messages",
    "Prior": "problem.prior",
    "alpha_prior": "cluster_counts",
    "compare": "comparison",
    "cross_validate": "batch",
    "enable_cache": "engine.runtime",
    "expected_clusters": "cluster_counts",
    "fit_many": "batch",
    "list_models": "zoo",
    "load": "fit",
    "numpyro_kernel": "numpyro_bridge",
    "numpyro_model": "numpyro_bridge",
    "read_table": "files.reading",
    "register_family": "registering",
    "register_model": "registering",
    "run_model": "run",
    "simulate": "simulation",
}
_MODULES = ("datasets", "metrics")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES or name == "sklearn":  # an extra, so `import *` leaves it out
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        with collector_paused():
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
