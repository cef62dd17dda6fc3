"""The modules that the first release's pickles name, and what stands there now.

Tables and options are today's dataclasses, whose later fields show through as their plain defaults.
All else is a record of `first_release`, or was only ever in a cache, which is not read.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from . import first_release

_MOVED = {
    "inputs": "tables",
    "inputs.factors": "tables.factors",
    "inputs.messages": "support.messages",
    "inputs.schema": "tables.schema",
    "inputs.table": "tables.table",
    "prior": "problem.prior",
    "settings": "problem.settings",
}
_SAMPLERS = """gates horseshoe normal normal_gamma one_cluster parts pitman_yor response
    shared_horseshoe state"""
_GONE = "chains", "draws", "scaling", "models.hyper", *(f"samplers.{n}" for n in _SAMPLERS.split())
_PACKAGES = "problem", "samplers.covariates"  # which were modules. Importing them loads nothing


def install() -> None:
    """`pickle.load` imports the package before any module in it, and so finds these."""
    for old in (*_MOVED, *_GONE):
        sys.modules[f"dpm_shrink.{old}"] = ModuleType(f"dpm_shrink.{old}")
    for old in (*_MOVED, *_GONE, *_PACKAGES):
        vars(import_module(f"dpm_shrink.{old}"))["__getattr__"] = partial(_find, _MOVED.get(old))


def _find(module: str | None, name: str) -> Any:
    if not name[:1].isupper():  # tools that look through sys.modules must not set off imports
        raise AttributeError(name)
    if name == "Model" or name.endswith("Kernel"):
        return SimpleNamespace
    return getattr(import_module(f"dpm_shrink.{module}") if module else first_release, name)
