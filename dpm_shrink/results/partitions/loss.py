"""Distances between partitions. A partition is an array of non-negative labels, one for each row.

"vi" is the variation of information, in bits. "binder" is the share of the n² ordered pairs of rows
that are together in one partition and apart in the other. Both have the form

    Σ f(sizes of a's clusters) + Σ f(sizes of b's clusters) - 2 Σ f(sizes of their intersections),

so a loss is held as the table of its f at 0, 1, 2, ...
"""

import numpy as np
import pandas as pd
from scipy.special import xlogy


def size_costs(loss: str, n: int) -> np.ndarray:
    """(n + 2,) the loss's f. It goes past n, since the search prices adding a row to any cell."""
    sizes = np.arange(n + 2.0)
    return xlogy(sizes, sizes) / (n * np.log(2)) if loss == "vi" else (sizes / n) ** 2


def contingency(first: np.ndarray, second: np.ndarray, height: int = 1) -> np.ndarray:
    """(label in first, label in second) counts of rows, with at least `height` lines."""
    height, width = max(int(first.max()) + 1, height), int(second.max()) + 1
    cells = first.astype(np.intp) * width + second
    return np.bincount(cells, minlength=height * width).reshape(height, width)


def distances(labels: np.ndarray, partitions: np.ndarray, f: np.ndarray) -> np.ndarray:
    """(partition,) the loss between `labels` and each of the (partition, row) `partitions`."""

    def cost(counts: np.ndarray) -> float:
        return f[np.sort(counts[counts > 0])].sum()  # in this order, equal partitions cancel

    others = [cost(np.bincount(draw)) - 2 * cost(contingency(labels, draw)) for draw in partitions]
    return cost(np.bincount(labels)) + np.array(others)


def distinct(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct line of a matrix first appears, and which of those each line is."""
    seen: dict[bytes, int] = {}
    inverse = np.array([seen.setdefault(line.tobytes(), len(seen)) for line in lines])
    return np.unique(inverse, return_index=True)[1], inverse


def distinct_partitions(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct partitions, each numbered by first appearance, and which one each draw is."""
    renumbered = np.stack([pd.factorize(draw)[0].astype(draws.dtype) for draw in draws])
    first, which = distinct(renumbered)
    return renumbered[first], which
