"""What a file holds: a description in JSON, and arrays under dotted names.

Nothing is learnt from the table again when a file is read. An option, a hyperparameter or a piece
of state that an older file lacks takes its default, which gives that release's behaviour.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dpm_shrink.engine.chains import Chain
from dpm_shrink.engine.draws import Draws, Ragged, tracked_rows
from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.stored import under
from dpm_shrink.models.terms.smooth import Basis, Functions
from dpm_shrink.models.terms.surface import Surface
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.evidence import Candidate, Evidence
from dpm_shrink.problem.posing import Problem, hyperparameters_of
from dpm_shrink.problem.prior import Prior
from dpm_shrink.problem.scaling import Scaling
from dpm_shrink.problem.settings import OPTIONS, Settings, settings_for
from dpm_shrink.problem.weighting import Weighting
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import State
from dpm_shrink.samplers.smooth.state import SmoothState
from dpm_shrink.samplers.tempering import Ladder
from dpm_shrink.support.messages import listing, quote
from dpm_shrink.support.release import release
from dpm_shrink.tables.inputs import Input
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import COMMON, FAMILIES, ZOO

from . import container
from .container import Arrays
from .labels import decode_index, encode_index
from .names import STORED_DRAWS, stored_names
from .retired.calls import PRIOR_FIELDS, groups_of
from .retired.model import row_of

_POSITION = "key", "sweeps", "capped", "undefined"  # a chain's fields besides its state


@dataclass(frozen=True)
class Contents:
    kind: str  # "fit" or "checkpoint"
    problem: Problem  # a checkpoint's has the number of draws that was planned
    draws: Sequence[Draws]  # by chain. Empty during warm-up
    chains: Sequence[Chain] | None  # None for an approximate fit

    def encode(self) -> tuple[dict[str, Any], Arrays]:
        """The description and the arrays, as docs/saved-format.md lists them."""
        problem, table, settings = self.problem, self.problem.table, self.problem.settings
        positions = [{k: int(getattr(chain, k)) for k in _POSITION} for chain in self.chains or ()]
        description: dict[str, Any] = {
            "kind": self.kind,
            "written_by": release(),
            "settings": settings.options(),
            "preferred": settings.unset,
            "registered": settings.signatures,
            "hyper": {name: float(value) for name, value in problem.hyperparameters.items()},
            "weighting": problem.weighting and problem.weighting._asdict(),
            "evidence": problem.evidence and asdict(problem.evidence),
            "schema": table.schema.to_json(),
            "index": encode_index(table.index),
            "notes": table.notes,
            "hidden": [[column.name, column.levels] for column in table.hidden],
            "strides": [draws.stride for draws in self.draws],
            "chains": None if self.chains is None else positions,
        }
        if settings.row.smooth:  # among the options, so that an earlier release refuses the file
            description["settings"]["smooth_groups"] = problem.groups
        if problem.members:
            description["subjects"] = list(problem.members.names)
            description["mass_effects"] = problem.mass_effects
        tree = {
            "facts": table.row_data.numbered().given(),
            "table": {"X": table.X, "y": table.y, "hidden": [each.values for each in table.hidden]},
            "scaling": problem.scaling,
            "layout": problem.layout,
            "draws": [_encoded_draws(draws, problem) for draws in self.draws],
            "state": [chain.state for chain in self.chains or ()],
        }
        leaves = map(np.asarray, jax.tree.leaves(tree))
        return description, dict(zip(stored_names(tree), leaves, strict=True))

    @classmethod
    def read(cls, path: Path) -> "Contents":
        return cls.decode(*container.read(path), path)

    @classmethod
    def decode(cls, description: dict[str, Any], arrays: Arrays, source: object) -> "Contents":
        """The inverse of `encode`. `source` names the file in errors."""
        with container.damage_reported(source):
            lacking, unknown = _unregistered(description), _unknown(description["settings"])
        if lacking:
            raise ValueError(f"{source} {lacking}")
        if unknown:
            raise container.too_new(source, listing(unknown))
        with container.damage_reported(source):
            problem = _problem(description, arrays)
            strides, rows = enumerate(description["strides"]), len(problem.table.y)
            draws = [_draws(under(f"draws.{k}.", arrays), stride, rows) for k, stride in strides]
            chains = description["chains"] and _chains(problem, description["chains"], arrays)
            return cls(description["kind"], problem, draws, chains)


def _unregistered(description: dict[str, Any]) -> str | None:
    """The rest of an error, if the fit's model or family is not registered as it was."""
    for kind, signature in description.get("registered", {}).items():
        name, rows = str(description["settings"][kind]), ZOO if kind == "model" else FAMILIES
        now = rows[name].signature if name in rows else None
        if now != tuple(signature):
            state = "registered with another distribution now" if now else "not registered"
            like = f"like={quote(signature[0])}, " if kind == "model" else ""
            return (
                f"has the {kind} {quote(name)}, which is {state}. A file holds no code, so first "
                f"repeat the call that made it: ds.register_{kind}({quote(name)}, {like}...)."
            )
    return None


def _unknown(options: dict[str, Any]) -> list[str]:
    """The options, hyperparameters, model, family or common terms that this release lacks."""
    known = {"model", "auto", "smooth_groups", *OPTIONS, *asdict(Prior()), *PRIOR_FIELDS}
    known |= {*ZOO, *FAMILIES, *COMMON}
    choices = options["model"], options["family"], options.get("common") or "none"
    return [name for name in (*options, *options["prior"], *choices) if name not in known]


def _problem(description: dict[str, Any], arrays: Arrays) -> Problem:
    table, settings = _table(description, arrays), _settings(description, arrays)
    scaling: Any = {k: v if v.ndim else float(v) for k, v in under("scaling.", arrays).items()}
    defaults = hyperparameters_of(settings, table.X.shape[1])
    hyper = {name: float(description["hyper"].get(name, v)) for name, v in defaults.items()}
    basis = _basis(under("layout.smooth.", arrays))
    layout = Layout(**_direct(under("layout.", arrays)), smooth=basis)
    # A file without a weighting took its weights as repeats, which is the default here.
    weighting, evidence = Weighting(**description.get("weighting") or {}), None
    if saved := description.get("evidence"):
        candidates = tuple(Candidate(*row) for row in saved.get("candidates", ()))
        evidence = replace(Evidence(**saved), candidates=candidates)
    groups = description["settings"].get("smooth_groups") or groups_of(evidence)
    problem = Problem(table, settings, Scaling(**scaling), hyper, layout, weighting, evidence)
    return replace(problem, mass_effects=bool(description.get("mass_effects")), groups=groups)


def _direct(arrays: Arrays) -> dict[str, Any]:
    """Those that are fields of a record itself, and not of one inside it."""
    return {name: values for name, values in arrays.items() if "." not in name}


def _table(description: dict[str, Any], arrays: Arrays) -> Table:
    row_data = under("facts.", arrays)
    if "subject" in row_data:
        row_data["subject"] = np.array(description["subjects"], object)[row_data["subject"]]
    hidden = tuple(
        Input(name, arrays[f"table.hidden.{number}"], levels and tuple(levels))
        for number, (name, levels) in enumerate(description.get("hidden", ()))
    )
    schema, index = Schema.from_json(description["schema"]), decode_index(description["index"])
    X, y, notes = arrays["table.X"], arrays["table.y"], tuple(description["notes"])
    return Table(schema, X, y, index, notes, hidden, row_data=RowData(**row_data))


def _settings(description: dict[str, Any], arrays: Arrays) -> Settings:
    """A file's options pass the checks of a call's, so that a damaged one is noticed."""
    saved = description["settings"]
    options = {name: saved[name] for name in OPTIONS if name in saved}
    options["prior"] = Prior(**{k: v for k, v in saved["prior"].items() if k not in PRIOR_FIELDS})
    row = row_of(ZOO[saved["model"]], saved, arrays)
    settings = plain(settings_for(row, saved["model"], **options))
    unset = tuple(description.get("preferred", ()))
    return replace(settings, auto=bool(saved.get("auto")), unset=unset)


def _basis(arrays: Arrays) -> Basis | None:
    if not arrays:
        return None
    roles = dict.fromkeys(name.split(".")[0] for name in under("functions.", arrays))
    functions = {role: Functions(**under(f"functions.{role}.", arrays)) for role in roles}
    surface: Any = under("surface.", arrays)
    return Basis(functions, Surface(**surface) if surface else None, float(arrays["noise"]))


def _chains(problem: Problem, positions: list[dict[str, int]], arrays: Arrays) -> list[Chain]:
    """The state of a sampler that is gone is kept as its arrays, only to be written out again."""
    row, chains = problem.settings.row, []
    data = None if row.smooth or row.retired else problem.data()
    for number, saved in enumerate(positions):
        state: Any = under(f"state.{number}.", arrays)
        if not row.retired:
            state = _smooth_state(state) if row.smooth else _gibbs_state(problem, data, state)
        counts = int(saved["sweeps"]), int(saved["capped"]), int(saved.get("undefined", 0))
        chains.append(Chain(np.uint64(saved["key"]), state, *counts))
    return chains


def _smooth_state(leaves: Arrays) -> Any:
    state = _direct(leaves)
    if ladder := _direct(under("ladder.", leaves)):
        ladder["inverse_temperatures"] = ladder.pop("heats")
        state["ladder"] = Ladder(_smooth_state(under("ladder.hot.", leaves)), **ladder)
    return SmoothState(**state)


def _gibbs_state(problem: Problem, data: Any, leaves: Arrays) -> State:
    """The model gives the state's structure, and its starting values where the file has none."""
    labels, capacity = np.zeros(len(problem.table.y), int), len(leaves["regressions.coef"])
    with jax_settings():
        blank = sweep.start(problem.model, data, labels, capacity, 1.0)

    def fill(name: str, expected: Any) -> np.ndarray:
        if np.shape(leaf := leaves.get(name, expected)) != np.shape(expected):
            raise ValueError(f"the chains' {name} is misshapen")
        return leaf

    starting, structure = jax.tree.flatten(blank)
    return jax.tree.unflatten(structure, map(fill, stored_names(blank), starting))


def _encoded_draws(draws: Draws, problem: Problem) -> dict[str, Any]:
    """The smooth model with one group leaves out its labels, which are all 0."""
    blank = ("labels", "tracked_labels") * (problem.settings.row.smooth and problem.groups == 1)
    found = {}
    for part, ragged in (("every", draws.every), ("detail", draws.detail)):
        per_draw = {name: values for name, values in ragged.per_draw.items() if name not in blank}
        found[part] = {"per_draw": per_draw, "per_cluster": ragged.per_cluster}
    return found


def _draws(arrays: Arrays, stride: int, rows: int) -> Draws:
    """One chain's, with the labels put back where `_encoded_draws` left them out."""
    present = {stored: name for name, stored in STORED_DRAWS.items()}

    def ragged(part: str) -> Ragged:
        per_draw = {present.get(k, k): v for k, v in under(f"{part}.per_draw.", arrays).items()}
        return Ragged(per_draw, under(f"{part}.per_cluster.", arrays))

    every, detail = ragged("every"), ragged("detail")
    if "labels" not in detail.per_draw:
        detail.per_draw["labels"] = np.zeros((len(detail), rows), np.int8)
        every.per_draw["tracked_labels"] = np.zeros((len(every), len(tracked_rows(rows))), np.int8)
    return Draws(every, detail, stride)
