"""A posterior to and from a file or a pickle, which hold the same description and arrays."""

import json
from dataclasses import replace
from typing import Any

from dpm_shrink.files.paths import as_path, writable
from dpm_shrink.results.posterior import Posterior

from . import container
from .contents import Contents
from .labels import decode_index


def save(posterior: Posterior, path: Any) -> None:
    from dpm_shrink.results.inference_data import groups  # xarray is slow to import

    container.write(writable(path), *_contents(posterior).encode(), groups(posterior))


def load(path: Any) -> Contents:
    contents = Contents.read(as_path(path))
    if not contents.draws:
        raise ValueError(
            f"{path} is a checkpoint from warm-up, and has no draws yet. To continue it, repeat "
            "the call that wrote it."
        )
    return replace(contents, problem=contents.problem.with_draws(len(contents.draws[0])))


def pack(posterior: Posterior) -> dict[str, Any]:
    """The state of a pickle, which names no class of this package."""
    return _packed(_contents(posterior))


def _packed(contents: Contents) -> dict[str, Any]:
    description, arrays = contents.encode()
    state = {"format": container.FORMAT, "description": json.dumps(description), "arrays": arrays}
    index = contents.problem.table.index  # a pickle can keep the labels that a file turns into text
    exact = decode_index(description["index"]).identical(index)
    return state if exact else state | {"index": index}


def unpack(state: dict[str, Any]) -> Posterior:
    if "_problem" in state:  # the records of `first_release`
        state = _packed(Contents("fit", state["_problem"], state["_draws"], state["_chains"]))
    if state["format"] > container.FORMAT:
        raise container.too_new("This pickle", f"format {state['format']}")
    saved = Contents.decode(json.loads(state["description"]), state["arrays"], "This pickle")
    table = replace(saved.problem.table, index=state.get("index", saved.problem.table.index))
    return Posterior(replace(saved.problem, table=table), saved.draws, saved.chains)


def _contents(posterior: Posterior) -> Contents:
    return Contents("fit", posterior.problem, posterior.draws, posterior.chains)
