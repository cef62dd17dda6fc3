"""Draws of the guide, with labels drawn given them, in the form that a chain records."""

import numpy as np

from dpm_shrink.engine.draws import Draws, Ragged, detail_stride, tracked_rows
from dpm_shrink.models.stored import Clusters, Labelled, Sites, by_name

from .mixtures import Mixtures, chunks


def record(
    mixtures: Mixtures, design: np.ndarray, y: np.ndarray, extra: Sites, rng: np.random.Generator
) -> list[Draws]:
    """The sites and `extra` have a first axis of all the chains' draws in turn."""
    problem, (mixture, *_), sites = mixtures
    settings, (draws, _, columns) = problem.settings, sites["coef"].shape
    stride = detail_stride(len(y), columns - 1, settings.chains, settings.draws)
    is_detailed = np.arange(draws) % settings.draws % stride == 0
    labels, sizes, sums = _label_all(mixtures.take(is_detailed), design, y, rng)

    seen = tracked_rows(len(y))
    tracked = mixtures.labels(mixtures.encode(design[seen], y[seen]), rng)
    tracked[is_detailed] = labels[:, seen]
    # Only a detailed draw's rows are all counted. The others borrow from the latest one.
    sizes, sums = (own[np.cumsum(is_detailed) - 1] for own in (sizes, sums))
    counted = np.stack([np.sum(tracked == k, axis=1) for k in range(sizes.shape[1])], axis=1)
    sizes = counted if len(seen) == len(y) else np.maximum(sizes, counted)
    occupied = sizes > 0
    _close_gaps(tracked, occupied)
    _close_gaps(labels, occupied[is_detailed])

    count, zeros = occupied.sum(axis=1, dtype=np.int32), np.zeros((draws, columns))
    coefs = sites["coef"], extra["expected"]["coef"], extra["new_coef"], zeros
    clusters = Clusters(count, None, sizes, *coefs, mixtures.noise, extra["new_noise"]).plus(
        *(
            sum((t.line_at(own) for t in mixture.terms()), zeros)
            for own in (sites, extra["expected"])
        )
    )
    labelled, parts = Labelled(len(y), count, sums, rng), mixture.with_hyper(problem.hyper)
    per_cluster, per_draw = by_name(
        (clusters, *(part.record_at(own, problem.layout, sites, labelled) for part, own in parts))
    )
    per_draw |= {"tracked_labels": tracked, "drift": extra["drift"]}
    each = zip(chunks(draws, settings.draws), np.split(labels, settings.chains), strict=True)
    found = []
    for own, whole in each:
        records = Ragged(
            {name: values[own] for name, values in per_draw.items()},
            {name: values[own][occupied[own]] for name, values in per_cluster.items()},
        )
        found.append(Draws.split(records, mixture.stored_fields, 0, stride))
        found[-1].detail.per_draw["labels"] = whole
    return found


def _label_all(
    mixtures: Mixtures, design: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(draw, row) labels, and each component's size and sufficient statistics."""
    sizes: np.ndarray = np.zeros(mixtures.noise.shape, np.int32)
    parts, sums = [], np.zeros((*sizes.shape, len(mixtures.problem.layout.metric)))
    for some in chunks(len(y), 2048):
        rows = mixtures.encode(design[some], y[some])
        parts.append(mixtures.labels(rows, rng))
        for k in range(sizes.shape[1]):
            member = parts[-1] == k
            sizes[:, k] += member.sum(axis=1, dtype=np.int32)
            sums[:, k] += member.astype(float) @ rows.statistics
    return np.concatenate(parts, axis=1), sizes, sums


def _close_gaps(labels: np.ndarray, occupied: np.ndarray) -> None:
    """Renumber in place, since a draw holds its occupied components only."""
    for draw in np.flatnonzero(~occupied.all(axis=1)):
        labels[draw] = (np.cumsum(occupied[draw]) - 1)[labels[draw]]
