"""The modules that the first release's pickles name, and where their classes are now.

Such objects lack the fields that came later. A dataclass's plain default shows through from its
class, a named tuple is padded with None, and `fits.unpack` then reads them as it would an old file.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

_MOVED = {
    "chains": "engine.chains",
    "draws": "engine.draws",
    "inputs": "tables",
    "inputs.factors": "tables.factors",
    "inputs.messages": "support.messages",
    "inputs.schema": "tables.schema",
    "inputs.table": "tables.table",
    "prior": "problem.prior",
    "samplers.gates": "samplers.weights.gates",
    "samplers.horseshoe": "samplers.coefficients.horseshoe",
    "samplers.normal": "samplers.coefficients.normal",
    "samplers.normal_gamma": "samplers.coefficients.normal_gamma",
    "samplers.one_cluster": "samplers.weights.one_cluster",
    "samplers.pitman_yor": "samplers.weights.pitman_yor",
    "samplers.response": "samplers.responses",
    "samplers.shared_horseshoe": "samplers.coefficients.shared_horseshoe",
    "scaling": "problem.scaling",
    "settings": "problem.settings",
}


def install() -> None:
    """`pickle.load` imports the package before any module in it, and so finds these."""
    for old, new in _MOVED.items():
        module = sys.modules[f"dpm_shrink.{old}"] = ModuleType(f"dpm_shrink.{old}")
        vars(module)["__getattr__"] = partial(_find, new)


def _find(module: str, name: str) -> Any:
    if not name[:1].isupper():  # tools that look through sys.modules must not set off imports
        raise AttributeError(name)
    if name.endswith("Kernel"):  # only ever in a cache, which is not read
        return SimpleNamespace
    if name == "Table":  # which a fit's pickle names before any tuple
        _let_tuples_be_short()
    return getattr(import_module(f"dpm_shrink.{module}"), name)


def _let_tuples_be_short() -> None:
    """A pickle holds them by position, so their new fields must come last."""
    from dpm_shrink.models.hyper import Hyper, Layout
    from dpm_shrink.problem.scaling import Scaling
    from dpm_shrink.samplers.state import Regressions, State

    for kind in (Hyper, Layout, Scaling, Regressions, State):
        kind.__new__.__defaults__ = tuple(map(kind._field_defaults.get, kind._fields))
