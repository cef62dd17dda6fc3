"""Draws of the guide, with labels drawn given them, in the form that a chain records."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpm_shrink.engine.draws import Draws, Ragged, detail_stride, tracked_rows
from dpm_shrink.models.stored import Clusters, Labelled, Sites, by_name
from dpm_shrink.problem.posing import Problem

from .sites import labels_at

DRAWS, ROWS = 16, 2084  # labelled in a call: few enough for the cache, and a third of those tracked


def record(
    problem: Problem, call: Callable[..., Any], sites: Sites, extra: Sites, rng: np.random.Generator
) -> list[Draws]:
    """The sites and `extra` have a first axis of all the chains' draws in turn.

    Every draw labels the tracked rows, and the detailed ones label all. `call` runs `labels_at`.
    """
    settings, model, rows = problem.settings, problem.model, len(problem.table.y)
    draws, components, columns = sites["coef"].shape
    stride = detail_stride(rows, columns - 1, settings.chains, settings.draws)
    is_detailed, seen = np.arange(draws) % settings.draws % stride == 0, tracked_rows(rows)

    def labels_of(which: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(which, index). The last block of each is filled up from its start."""
        found = np.zeros((len(which), len(index)), np.int8 if components <= 128 else np.int16)
        if components == 1:
            return found
        for d in range(0, len(which), DRAWS):
            some = {name: v[np.resize(which[d : d + DRAWS], DRAWS)] for name, v in sites.items()}
            for r in range(0, len(index), ROWS):
                block, at = found[d : d + DRAWS, r : r + ROWS], np.resize(index[r : r + ROWS], ROWS)
                drawn = call(labels_at, at, some, rng.random((DRAWS, ROWS)))
                block[:] = drawn[: len(block), : block.shape[1]]
        return found

    labels = labels_of(np.flatnonzero(is_detailed), np.arange(rows))
    tracked = np.empty((draws, len(seen)), labels.dtype)
    tracked[is_detailed] = labels[:, seen]
    tracked[~is_detailed] = labels_of(np.flatnonzero(~is_detailed), seen)
    # Only a detailed draw's rows are all counted. The others borrow from the latest one.
    latest, sizes = np.cumsum(is_detailed) - 1, _sizes(tracked, components)
    if len(seen) < rows:
        sizes = np.maximum(sizes, _sizes(labels, components)[latest])
    sums, occupied = _sums(problem, labels, components)[latest], sizes > 0
    _close_gaps(tracked, occupied)
    _close_gaps(labels, occupied[is_detailed])

    count, zeros = occupied.sum(axis=1, dtype=np.int32), np.zeros((draws, columns))
    coefs = sites["coef"], extra["expected"]["coef"], extra["new_coef"], zeros
    clusters = Clusters(count, None, sizes, *coefs, extra["noise"], extra["new_noise"])
    lines = (
        sum((t.line_at(at) for t in model.terms()), zeros) for at in (sites, extra["expected"])
    )
    labelled, parts = Labelled(rows, count, sums, rng), model.with_hyper(problem.hyper)
    of_parts = (part.record_at(hyper, problem.layout, sites, labelled) for part, hyper in parts)
    per_cluster, per_draw = by_name((clusters.plus(*lines), *of_parts))
    per_draw |= {"tracked_labels": tracked, "drift": extra["drift"]}
    records = Ragged(per_draw, {name: values[occupied] for name, values in per_cluster.items()})
    chains = []
    for number, all_labels in enumerate(np.split(labels, settings.chains)):
        of_chain = records.take(number * settings.draws + np.arange(settings.draws))
        chains.append(Draws.split(of_chain, model.stored_fields, 0, stride))
        chains[-1].detail.per_draw["labels"] = all_labels
    return chains


def _sizes(labels: np.ndarray, components: int) -> np.ndarray:
    """(draws, components) from (draws, rows) labels."""
    return np.stack([np.sum(labels == k, axis=1, dtype=np.int32) for k in range(components)], 1)


def _sums(problem: Problem, labels: np.ndarray, components: int) -> np.ndarray:
    """(draws, components, statistics) of the covariates, from (draws, rows) labels."""
    sums = np.zeros((len(labels), components, len(problem.layout.metric)))
    for first in range(0, labels.shape[1], ROWS):
        design = problem.scaling.design(problem.table.X[first : first + ROWS])
        statistics = problem.layout.statistics(design, np)
        for k in range(components):
            sums[:, k] += (labels[:, first : first + ROWS] == k).astype(float) @ statistics
    return sums


def _close_gaps(labels: np.ndarray, occupied: np.ndarray) -> None:
    """Renumbers in place, since a draw holds its occupied components only."""
    for draw in np.flatnonzero(~occupied.all(axis=1)):
        labels[draw] = (np.cumsum(occupied[draw]) - 1)[labels[draw]]
