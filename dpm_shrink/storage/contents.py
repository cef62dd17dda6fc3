"""What a file holds, as a description in JSON and arrays under dotted names.

Whatever an older file lacks takes the value that the same call would give it today, but
for the parts that a model has since come to prefer.
"""

import json
from collections.abc import Sequence
from dataclasses import MISSING, asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dpm_shrink.engine.chains import Chain
from dpm_shrink.engine.draws import Draws, Ragged, tracked_rows
from dpm_shrink.engine.runtime import own_settings
from dpm_shrink.models.stored import under
from dpm_shrink.models.terms.smooth import Basis, Functions
from dpm_shrink.models.terms.surface import Surface
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.evidence import Candidate, Evidence
from dpm_shrink.problem.posing import Problem, pose
from dpm_shrink.problem.prior import Prior
from dpm_shrink.problem.scaling import Scaling
from dpm_shrink.problem.settings import OPTIONS, Settings, settings_for
from dpm_shrink.problem.weighting import AS_GIVEN, Weighting
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import Data, State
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
from .retired import calls as retired
from .retired.model import row_of

_LABELS = "labels", "tracked_labels"


@dataclass(frozen=True)
class Contents:
    kind: str  # "fit" or "checkpoint"
    problem: Problem  # a checkpoint's has the number of draws that was planned
    draws: Sequence[Draws]  # none during warm-up
    chains: Sequence[Chain] | None

    def encode(self) -> tuple[dict[str, Any], Arrays]:
        problem, table = self.problem, self.problem.table
        description: dict[str, Any] = {
            "kind": self.kind,
            "written_by": release(),
            "settings": problem.settings.options(),
            "hyper": {name: float(value) for name, value in problem.hyperparameters.items()},
            "schema": table.schema.to_json(),
            "index": encode_index(table.index),
            "notes": table.notes,
            "hidden": [[own.name, own.levels] for own in table.hidden],
            "strides": [draws.stride for draws in self.draws],
            "chains": None if self.chains is None else [*map(_position, self.chains)],
        }
        if problem.settings.row.smooth:  # among the options, so that an earlier release refuses it
            description["settings"]["smooth_groups"] = problem.groups
        if problem.settings.unset:
            description["preferred"] = problem.settings.unset
        if problem.settings.signatures:
            description["registered"] = problem.settings.signatures
        if problem.evidence:
            description["evidence"] = asdict(problem.evidence)
        row_data = table.row_data.given()
        if problem.weighting not in (None, AS_GIVEN):
            description["weighting"] = problem.weighting._asdict()
        if members := problem.members:
            description["subjects"], row_data["subject"] = [*members.names], members.of_row
            description["mass_effects"] = problem.mass_effects
        tree = {
            "facts": row_data,
            "table": {"X": table.X, "y": table.y, "hidden": [own.values for own in table.hidden]},
            "scaling": problem.scaling,
            "layout": problem.layout,
            "draws": [
                {"every": _parts(own.every, problem), "detail": _parts(own.detail, problem)}
                for own in self.draws
            ],
            "state": [chain.state for chain in self.chains or ()],
        }
        leaves = map(np.asarray, jax.tree.leaves(tree))
        arrays = dict(zip(stored_names(tree), leaves, strict=True))
        return description, arrays

    @classmethod
    def read(cls, path: Path) -> "Contents":
        return cls.decode(*container.read(path), path)

    @classmethod
    def decode(cls, description: dict[str, Any], arrays: Arrays, source: object) -> "Contents":
        with container.damage_reported(source):
            lacking, unknown = _unregistered(description), _unknown(description["settings"])
        if lacking:
            raise ValueError(f"{source} {lacking}")
        if unknown:
            raise container.too_new(source, listing(unknown))
        with container.damage_reported(source):
            problem = _problem(description, arrays)
            strides, rows = enumerate(description["strides"]), len(problem.table.y)
            draws = [_draws(arrays, number, stride, rows) for number, stride in strides]
            chains = None
            if description["chains"] is not None:
                row = problem.settings.row
                data = None if row.smooth or row.retired else problem.data()
                chains = [
                    _chain(problem, data, saved, under(f"state.{number}.", arrays))
                    for number, saved in enumerate(description["chains"])
                ]
            return cls(description["kind"], problem, draws, chains)


def _unregistered(description: dict[str, Any]) -> str | None:
    """The rest of a sentence, if a user's model or family is not what it was."""
    for kind, signature in description.get("registered", {}).items():
        name, rows = str(description["settings"][kind]), ZOO if kind == "model" else FAMILIES
        first, now = quote(signature[0]), rows[name].signature if name in rows else None
        if now == tuple(signature):
            continue
        call = f"ds.register_model({quote(name)}, like={first}, local_scale=...)"
        if kind == "family":
            more = f", with the parameters {first}" * bool(signature[0])
            call = f"ds.register_family({quote(name)}, ...){more}"
        state = "registered with another distribution now" if now else "not registered"
        return (
            f"has the {kind} {quote(name)}, which is {state}. A file holds no code, so first "
            f"repeat the call that the fit was made after: {call}."
        )
    return None


def _unknown(options: dict[str, Any]) -> list[str]:
    known = {
        "model",
        "auto",
        "smooth_groups",
        *retired.PRIOR_FIELDS,
        *OPTIONS,
        *asdict(Prior()),
        *ZOO,
        *FAMILIES,
        *COMMON,
    }
    names = *options, *options["prior"], options["model"], options["family"]
    names += (options.get("common") or "none",)
    return [name for name in names if name not in known]


def _settings(description: dict[str, Any], arrays: Arrays) -> Settings:
    options = dict(description["settings"])
    prior = {
        name: own for name, own in options["prior"].items() if name not in retired.PRIOR_FIELDS
    }
    auto, row = bool(options.pop("auto", False)), row_of(ZOO[options["model"]], options, arrays)
    options.pop("smooth_groups", None)
    options["prior"] = Prior(**prior)
    settings = plain(settings_for(row, **options))
    return replace(settings, auto=auto, unset=tuple(description.get("preferred", ())))


def _basis(arrays: Arrays) -> Basis | None:
    if not arrays:
        return None
    roles = dict.fromkeys(name.split(".")[0] for name in under("functions.", arrays))
    functions = {role: Functions(**under(f"functions.{role}.", arrays)) for role in roles}
    surface: Any = under("surface.", arrays)
    return Basis(functions, Surface(**surface) if surface else None, float(arrays["noise"]))


def _evidence(saved: dict[str, Any]) -> Evidence:
    candidates = tuple(Candidate(*own) for own in saved.get("candidates", ()))
    return replace(Evidence(**saved), candidates=candidates)


def _problem(description: dict[str, Any], arrays: Arrays) -> Problem:
    settings = _settings(description, arrays)
    schema = {f.name: f.default for f in fields(Schema) if f.compare and f.default is not MISSING}
    row_data = under("facts.", arrays)
    if "subject" in row_data:
        row_data["subject"] = np.array(description["subjects"], object)[row_data["subject"]]
    table = Table(
        Schema.from_json(json.dumps(schema | json.loads(description["schema"]))),
        arrays["table.X"],
        arrays["table.y"],
        decode_index(description["index"]),
        tuple(description["notes"]),
        tuple(
            Input(name, arrays[f"table.hidden.{number}"], levels and tuple(levels))
            for number, (name, levels) in enumerate(description.get("hidden", ()))
        ),
        row_data=RowData(**row_data),
    )
    scaling: Any = {k: v if v.ndim else float(v) for k, v in under("scaling.", arrays).items()}
    # Unlike the rest, it is not learnt anew if absent: those chains ran with the weights as given.
    weighting = Weighting(**description.get("weighting", {}))
    posed = pose(table, settings, weighting, _basis(under("layout.smooth.", arrays)))
    hyper = {k: description["hyper"].get(k, v) for k, v in posed.hyperparameters.items()}
    learnt = Scaling(**scaling), {name: float(v) for name, v in hyper.items()}
    stored = {name: own for name, own in under("layout.", arrays).items() if "." not in name}
    evidence = _evidence(description["evidence"]) if "evidence" in description else None
    return Problem(
        *(table, settings, *learnt, posed.layout._replace(**stored)),
        weighting=weighting,
        evidence=evidence,
        mass_effects=bool(description.get("mass_effects")),
        groups=description["settings"].get("smooth_groups") or retired.groups_of(evidence),
    )


def _chain(problem: Problem, data: Any, saved: dict[str, int], leaves: Arrays) -> Chain:
    """A sampler that is gone leaves a state that is only kept."""
    row = problem.settings.row
    state: Any = leaves
    if not row.retired:
        state = _smooth_state(leaves) if row.smooth else _state(problem, data, leaves)
    counts = int(saved["sweeps"]), int(saved["capped"]), int(saved.get("undefined", 0))
    return Chain(np.uint64(saved["key"]), state, *counts)


def _smooth_state(leaves: Arrays) -> Any:
    own: Any = {name: values for name, values in leaves.items() if "." not in name}
    if ladder := under("ladder.", leaves):
        rest = {name: values for name, values in ladder.items() if "." not in name}
        rest["inverse_temperatures"] = rest.pop("heats")
        own["ladder"] = Ladder(_smooth_state(under("hot.", ladder)), **rest)  # type: ignore[arg-type]
    return SmoothState(**own)


def _state(problem: Problem, data: Data, leaves: Arrays) -> State:
    """The model gives the state's structure, and its starting values where the file has none."""
    labels, capacity = np.zeros(len(problem.table.y), int), len(leaves["regressions.coef"])
    with own_settings():
        blank = sweep.start(problem.model, data, labels, capacity, 1.0)

    def fill(name: str, expected: Any) -> np.ndarray:
        if np.shape(leaf := leaves.get(name, expected)) != np.shape(expected):
            raise ValueError(f"the chains' {name} is misshapen")
        return leaf

    starting, structure = jax.tree.flatten(blank)
    return jax.tree.unflatten(structure, map(fill, stored_names(blank), starting))


def _position(chain: Chain) -> dict[str, int]:
    return {name: int(getattr(chain, name)) for name in ("key", "sweeps", "capped", "undefined")}


def _parts(ragged: Ragged, problem: Problem) -> dict[str, Arrays]:
    """The smooth model's one population leaves out its labels, which are all 0."""
    blank = _LABELS if problem.settings.row.smooth and problem.groups == 1 else ()
    per_draw = {name: own for name, own in ragged.per_draw.items() if name not in blank}
    return {"per_draw": per_draw, "per_cluster": ragged.per_cluster}


def _draws(arrays: Arrays, number: int, stride: int, rows: int) -> Draws:
    every, detail = (_ragged(arrays, f"draws.{number}.{part}") for part in ("every", "detail"))
    if "labels" not in detail.per_draw:
        detail.per_draw["labels"] = np.zeros((len(detail), rows), np.int8)
        every.per_draw["tracked_labels"] = np.zeros((len(every), len(tracked_rows(rows))), np.int8)
    return Draws(every, detail, stride)


def _ragged(arrays: Arrays, prefix: str) -> Ragged:
    present = {stored: name for name, stored in STORED_DRAWS.items()}
    per_draw = {present.get(k, k): v for k, v in under(f"{prefix}.per_draw.", arrays).items()}
    return Ragged(per_draw, under(f"{prefix}.per_cluster.", arrays))
