"""Summaries of sampled partitions, none of which depends on how a draw labels its components.

`draws` is an integer array (draw, row) and `labels` one partition of the same rows. A loss is
"vi", the variation of information in bits, or "binder", the share of the n² ordered pairs of rows
that are together in one partition and apart in the other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .loss import (
    by_first_row,
    compress,
    distances,
    distinct,
    distinct_partitions,
    intersections,
    size_costs,
)
from .search import search


@dataclass(frozen=True, eq=False)
class CredibleBall:
    """The smallest ball around a partition that holds a given share of the draws.

    Each bound is an array (partition, row), since several partitions can tie.
    """

    radius: float
    horizontal: np.ndarray  # the farthest draws in the ball
    upper: np.ndarray  # the farthest of those with the fewest clusters
    lower: np.ndarray  # the farthest of those with the most clusters


def point_partition(draws: ArrayLike, loss: str = "vi", seed: int = 0) -> np.ndarray:
    """The partition of least expected loss that a greedy search with restarts finds.

    Clusters are numbered by falling size, and equal sizes by their first row. The search bounds
    its work, so on very long tables it may stop short of a local optimum.
    """
    draws = _integers("draws", draws, ndim=2)
    f = size_costs(loss, draws.shape[1])
    compressed, atoms = compress(draws)
    return by_size(search(compressed, f, np.random.default_rng(seed))[atoms])


def coclustering(draws: ArrayLike) -> np.ndarray:
    """The share of draws in which each pair of rows is together, (row, row)."""
    draws = _integers("draws", draws, ndim=2)
    compressed, atoms = compress(draws)
    repeats = np.rint(compressed.shares * len(draws)).astype(np.min_scalar_type(len(draws)))
    together = np.zeros((len(compressed.sizes),) * 2, repeats.dtype)
    for draw, count in zip(compressed.labels, repeats, strict=True):
        same = draw[:, None] == draw
        together += same.view(np.uint8) if count == 1 else same * count
    return together[np.ix_(atoms, atoms)] / len(draws)


def matching_components(labels: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """The label in each draw that holds most of each cluster's rows, (draw, cluster).

    Clusters are in the order of their labels. A tie goes to the component of the earliest row.
    """
    labels, draws = _checked(labels, draws)
    clusters, n = labels.max() + 1, len(labels)
    first, which = distinct(draws)
    matches = np.empty((len(first), clusters), draws.dtype)
    earliness = np.arange(n)[::-1]
    for match, index in zip(matches, first, strict=True):
        cells = intersections(labels, by_first_row(draws[index]))
        best = np.zeros(clusters, np.int64)
        np.maximum.at(best, labels, np.bincount(cells)[cells] * n + earliness)
        match[:] = draws[index, n - 1 - best % n]
    return matches[which]


def certainty(labels: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """The share of draws in which each row is in the component that matches its cluster."""
    labels, draws = _checked(labels, draws)
    agreed = np.zeros(len(labels))
    for draw, match in zip(draws, matching_components(labels, draws), strict=True):
        agreed += draw == match[labels]
    return agreed / len(draws)


def credible_ball(
    labels: ArrayLike, draws: ArrayLike, prob: float = 0.95, loss: str = "vi"
) -> CredibleBall:
    """The credible ball around `labels`, and its bounds (Wade and Ghahramani 2018)."""
    if not 0 < prob <= 1:
        raise ValueError(f"prob must be above 0 and at most 1, not {prob!r}")
    labels, draws = _checked(labels, draws)
    partitions, which = distinct_partitions(draws)
    distance = distances(labels, partitions, size_costs(loss, len(labels)))
    radius = float(np.quantile(distance[which], prob, method="inverted_cdf"))
    rounding = 1e-12
    inside = distance <= radius + rounding
    clusters = partitions.max(axis=1)

    def farthest(among: np.ndarray) -> np.ndarray:
        ties = among & (distance >= distance[among].max() - rounding)
        return np.stack([by_size(partition) for partition in partitions[ties]])

    return CredibleBall(
        radius,
        horizontal=farthest(inside),
        upper=farthest(inside & (clusters == clusters[inside].min())),
        lower=farthest(inside & (clusters == clusters[inside].max())),
    )


def by_size(labels: np.ndarray) -> np.ndarray:
    labels = by_first_row(labels)
    return np.argsort(-np.bincount(labels), kind="stable").argsort()[labels]


def _integers(name: str, values: ArrayLike, ndim: int) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != ndim or array.size == 0:
        axes = "(draw, row)" if ndim == 2 else "(row,)"
        raise ValueError(f"{name} must be a non-empty array {axes}, not of shape {array.shape}")
    if array.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, not {array.dtype}")
    return array


def _checked(labels: ArrayLike, draws: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The labels, numbered from 0 in their own order, and the draws."""
    labels, draws = _integers("labels", labels, ndim=1), _integers("draws", draws, ndim=2)
    if len(labels) != draws.shape[1]:
        raise ValueError(
            f"partitions must cover the same rows, but have {len(labels)} and {draws.shape[1]}"
        )
    return np.unique(labels, return_inverse=True)[1], draws


def clusters_of(shared: np.ndarray, one_to_one: bool) -> np.ndarray:
    """(component, cluster) what each of a draw's components stands for, from the rows they share.

    A component is one cluster, although some of its rows are likelier in another: those rows' doubt
    is in their own probabilities already. Only one that has swallowed a cluster is shared out.
    """
    stands = np.zeros(shared.shape, bool)
    if one_to_one:
        stands[linear_sum_assignment(shared, maximize=True)] = True
    else:
        likeness = shared / np.sqrt(np.maximum(shared.sum(axis=0), 1))
        stands[np.arange(len(shared)), likeness.argmax(axis=1)] = True
    swallowed = np.flatnonzero(~stands.any(axis=0))
    stands[shared[:, swallowed].argmax(axis=0), swallowed] = True
    sizes = stands * np.maximum(shared, 1e-9)
    return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
