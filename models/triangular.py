"""Many small triangular matrices at once, in NumPy or in JAX.

A matrix is a list of its rows up to the diagonal, and a vector a sequence. Their entries are arrays
that broadcast, with an element for each of the matrices. Unlike a batched factorisation, this is
plain arithmetic, which is vectorised across them.
"""

import math
from collections.abc import Callable
from typing import Any

from .parts import namespace

Matrix = list[list[Any]]
Vector = Any


def entrywise(function: Callable[[Any], Any], matrix: Matrix) -> Matrix:
    return [[function(entry) for entry in row] for row in matrix]


def lower(size: int, entry: Callable[[int, int], Any]) -> Matrix:
    return [[entry(i, j) for j in range(i + 1)] for i in range(size)]


def dot(first: Vector, second: Vector) -> Any:
    """Over the length of the shorter."""
    return sum(first[i] * second[i] for i in range(min(len(first), len(second))))


def times(matrix: Matrix, vector: Vector) -> list[Any]:
    return [dot(row, vector) for row in matrix]


def transposed_times(matrix: Matrix, vector: Vector) -> list[Any]:
    size = len(matrix)
    return [sum(matrix[i][j] * vector[i] for i in range(j, size)) for j in range(size)]


def solve(matrix: Matrix, vector: Vector) -> list[Any]:
    found: list[Any] = []
    for i, row in enumerate(matrix):
        found.append((vector[i] - dot(row, found)) / row[i])
    return found


def solve_transposed(matrix: Matrix, vector: Vector) -> list[Any]:
    size, found = len(matrix), list(vector)
    for j in reversed(range(size)):
        later = sum(matrix[i][j] * found[i] for i in range(j + 1, size))
        found[j] = (found[j] - later) / matrix[j][j]
    return found


def sandwich(root: Matrix, symmetric: Matrix) -> Matrix:
    """LᵀAL, for a triangular L and the lower triangle of a symmetric A."""
    size = len(root)
    whole = [[symmetric[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
    half = [transposed_times(root, row) for row in whole]
    return lower(size, lambda i, j: sum(root[k][i] * half[k][j] for k in range(i, size)))


def cholesky_plus_identity(gram: Matrix) -> Matrix:
    """Of I + gram. The diagonal is raised by its rounding error, so that it cannot fail."""
    factor: Matrix = []
    for i, row in enumerate(gram):
        before = solve(factor, row)
        pivot = 1 + row[i] * (1 + i * 2.0**-48) - dot(before, before)
        factor.append([*before, namespace(pivot).sqrt(pivot)])
    return factor


def determinant(matrix: Matrix) -> Any:
    return math.prod(row[-1] for row in matrix)
