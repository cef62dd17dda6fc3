"""Distances between partitions, and the compressed form of the draws they are averaged over.

Both losses are sum f(a's sizes) + sum f(b's sizes) - 2 sum f(sizes of the intersections), so a
loss is held as the table of its f at 0, 1, 2, ...
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy


class Draws(NamedTuple):
    """Distinct partitions of atoms, the sets of rows that no draw separates."""

    labels: np.ndarray  # (draw, atom), numbered by first appearance
    shares: np.ndarray  # (draw,), summing to 1
    sizes: np.ndarray  # (atom,), in rows


def size_costs(loss: str, n: int) -> np.ndarray:
    """f up to 2 n, since the search also prices joining a cluster that an atom is already in."""
    sizes = np.arange(2 * n + 1.0)
    if loss == "vi":
        return xlogy(sizes, sizes) / (n * np.log(2))
    if loss == "binder":
        return (sizes / n) ** 2
    raise ValueError(f"loss must be 'vi' or 'binder', not {loss!r}")


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first appears, in order, and which of them each row is."""
    seen: dict[bytes, int] = {}
    inverse = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return np.unique(inverse, return_index=True)[1], inverse


def by_first_row(labels: np.ndarray) -> np.ndarray:
    """The same partition, numbered from 0 in order of first appearance."""
    n = len(labels)
    if labels.min() < 0 or labels.max() > n + 1024:
        labels = np.unique(labels, return_inverse=True)[1]
    labels = labels.astype(np.intp)
    first = np.full(labels.max() + 1, n)
    np.minimum.at(first, labels, np.arange(n))
    rank = first.argsort().argsort()
    return rank.astype(np.min_scalar_type(-np.count_nonzero(first < n) - 1))[labels]


def distinct_partitions(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct partitions, whatever their labels, and which of them each draw is."""
    first, same_labels = distinct(draws)
    renumbered = np.stack([by_first_row(draws[index]) for index in first])
    first, same_partition = distinct(renumbered)
    return renumbered[first], same_partition[same_labels]


def compress(draws: np.ndarray) -> tuple[Draws, np.ndarray]:
    """The draws without repeats, and each row's atom."""
    partitions, which = distinct_partitions(draws)
    first, atoms = distinct(np.ascontiguousarray(partitions.T))
    shares = np.bincount(which) / len(which)
    return Draws(partitions.take(first, axis=1), shares, np.bincount(atoms)), atoms


def intersections(labels: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """A number below a few times the length per element, equal where both labels are."""
    width = int(draw.max()) + 1
    cells = labels.astype(np.intp, copy=False) * width + draw
    if cells.max() > 8 * len(cells) + 4096:
        return np.unique(cells, return_inverse=True)[1]
    return cells


def distances(labels: np.ndarray, partitions: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The loss between `labels` and each partition."""

    def cost(groups: np.ndarray) -> float:
        counts = np.bincount(groups)
        return f[counts[counts > 0]].sum()  # without the zeros, equal partitions cancel exactly

    labels = by_first_row(labels).astype(np.intp)
    others = [cost(draw) - 2 * cost(intersections(labels, draw)) for draw in partitions]
    return cost(labels) + np.array(others)
