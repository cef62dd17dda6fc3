"""The interactions of some columns, as a Gaussian process in its leading eigenfunctions.

Each column j has a kernel k_j, made of its tabulated shapes, which have mean 0. The product
∏(1 + k_j) then holds a term for every set of columns, and the surface keeps those of two or more.
A sum of infinitely many trees has a kernel of this kind too (Petrillo 2024, arXiv:2410.20289).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dpm_shrink.models.layout import Layout

from .basis import shapes_at

_ROWS = 128  # evaluated at once, which stay in the processor's cache


def interactions(kernels: Iterable[np.ndarray], pairs_only: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the products of every two or more `kernels`, and the sum of the kernels."""
    first, *others = kernels
    single, higher = first.copy(), np.zeros_like(first)
    for kernel in others:
        higher += kernel * (single if pairs_only else single + higher)
        single += kernel
    return higher, single


def partners(
    kernel: np.ndarray, higher: np.ndarray, single: np.ndarray, pairs_only: bool
) -> np.ndarray:
    """What multiplies one of the kernels in the first result of `interactions`."""
    return (
        single - kernel if pairs_only else (1 + single + higher) / (1 + kernel + (kernel == -1)) - 1
    )


class Surface(NamedTuple):
    """An eigenfunction is a weighted sum of the kernel at some training rows (Nyström's method)."""

    columns: np.ndarray  # (s,) positions in the design
    roots: np.ndarray  # (s, shapes, functions) each column's kernel is the sum of these squared
    anchors: np.ndarray  # (anchor, s) those rows
    weights: np.ndarray  # (anchor, eigenfunction)
    pairs_only: bool

    def factors(self, layout: Layout, values: np.ndarray) -> list[np.ndarray]:
        """For each column, a (rows, functions) root of its kernel. `values` is (rows, s)."""
        return [
            shapes_at(layout.knots[j], layout.shapes[j, :, : len(root)], column).T @ root
            for j, root, column in zip(self.columns, self.roots, values.T, strict=True)
        ]

    def at(self, layout: Layout, design: np.ndarray) -> np.ndarray:
        """(rows, eigenfunction)"""
        anchors = self.factors(layout, self.anchors)
        rows = self.factors(layout, design[:, self.columns])
        values = np.empty((len(design), self.weights.shape[1]))
        for start in range(0, len(design), _ROWS):
            some = slice(start, start + _ROWS)
            kernels = (root[some] @ theirs.T for root, theirs in zip(rows, anchors, strict=True))
            values[some] = interactions(kernels, self.pairs_only)[0] @ self.weights
        return values

    def sums_by_column(self, layout: Layout, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(s, eigenfunction) the terms that involve each column, summed with (s, rows) weights."""
        anchors, sums = self.factors(layout, self.anchors), np.zeros(self.anchors.shape[::-1])
        rows = self.factors(layout, design[:, self.columns])
        for start in range(0, len(design), _ROWS):
            some = slice(start, start + _ROWS)
            kernels = [root[some] @ theirs.T for root, theirs in zip(rows, anchors, strict=True)]
            totals = interactions(kernels, self.pairs_only)
            for j, kernel in enumerate(kernels):
                sums[j] += weights[j, some] @ (kernel * partners(kernel, *totals, self.pairs_only))
        return sums @ self.weights

    def kernels(self, layout: Layout, design: np.ndarray) -> np.ndarray:
        """(s, rows, anchor) each column's."""
        pairs = self.factors(layout, design[:, self.columns]), self.factors(layout, self.anchors)
        return np.stack([root @ theirs.T for root, theirs in zip(*pairs, strict=True)])

    def part(self, kernels: np.ndarray, places: Sequence[int]) -> np.ndarray:
        """(rows, eigenfunction) the term in exactly the columns at these `places` in `columns`."""
        return kernels[list(places)].prod(axis=0) @ self.weights
