"""A posterior to and from a file or a pickle, which hold the same description and arrays."""

import json
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.support.paths import as_path, writable

from . import container
from .contents import Contents
from .labels import decode_index


def save(posterior: Posterior, path: Any) -> None:
    from dpm_shrink.results.inference_data import groups  # xarray is slow to import

    contents = Contents("fit", posterior.problem, posterior.draws, posterior.chains)
    container.write(writable(path), *contents.encode(), groups(posterior))


def load(path: Any) -> Contents:
    """A saved fit, or a checkpoint as a fit of its draws so far."""
    contents = Contents.read(as_path(path))
    if not contents.draws:
        raise ValueError(
            f"{path} is a checkpoint from warm-up, and has no draws yet. To continue it, repeat "
            "the call that wrote it."
        )
    return replace(contents, problem=contents.problem.with_draws(len(contents.draws[0])))


def pack(posterior: Posterior | SimpleNamespace) -> dict[str, Any]:
    """The state of a pickle, which names no class of this package."""
    problem = posterior.problem
    description, arrays = Contents("fit", problem, posterior.draws, posterior.chains).encode()
    state = {"format": container.FORMAT, "description": json.dumps(description), "arrays": arrays}
    # A pickle can keep the row labels that a file turns into text.
    is_exact = decode_index(description["index"]).identical(problem.table.index)
    return state if is_exact else state | {"index": problem.table.index}


def unpack(state: dict[str, Any]) -> Posterior:
    """The inverse of `pack`, for any release's pickle."""
    if "_problem" in state:  # the records of `first_release`
        state = pack(SimpleNamespace(**{k: state[f"_{k}"] for k in ("problem", "draws", "chains")}))
    if state["format"] > container.FORMAT:
        raise container.too_new("This pickle", f"format {state['format']}")
    saved = Contents.decode(json.loads(state["description"]), state["arrays"], "This pickle")
    table = replace(saved.problem.table, index=state.get("index", saved.problem.table.index))
    return Posterior(replace(saved.problem, table=table), saved.draws, saved.chains)
