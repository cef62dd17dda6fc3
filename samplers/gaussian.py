"""One Gaussian regression, solved in the smaller of its rows and its coefficients.

With A the design scaled by the prior's standard deviations, everything follows from a Cholesky
factor of I + AᵀA or, for few rows, of I + AAᵀ (Bhattacharya, Chakraborty and Mallick 2016).
Shapes are static, so a `switch` picks the smallest of a few sizes that holds the rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from . import random
from .slots import sizes
from .state import State, Working

WORTH_HALVING = 8000  # cells of a design, from which a Gram matrix's lower corner is skipped


class Rows(NamedTuple):
    """The rows order[start : start + size], with target ~ N(design @ coef, 1 / weight)."""

    design: Array
    target: Array
    weight: Array
    order: Array
    start: Array
    size: Array

    def window(self, skip: Array | int, length: int) -> tuple[Array, Array]:
        """Design and target of `length` rows, scaled to unit noise; zero past the last row."""
        place = skip + jnp.arange(length, dtype=jnp.int32)
        row = self.order.at[self.start + place].get(mode="clip")
        pick: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        root = jnp.where(place < self.size, jnp.sqrt(self.weight.at[row].get(**pick)), 0.0)
        design, target = self.design.at[row].get(**pick), self.target.at[row].get(**pick)
        return design * root[:, None], target * root


class RowSets(NamedTuple):
    """The rows of several regressions, of which the first `count` are in use."""

    of: Callable[[Array], Rows]
    sizes: Array
    count: Array  # type: ignore[assignment]
    buckets: list[int]


class Evidence(NamedTuple):
    """The likelihood with the slopes integrated out, for M = I + X diag(variances) Xᵀ."""

    log_det: Array
    target: Array  # tᵀM⁻¹t
    cross: Array  # 1ᵀM⁻¹t
    ones: Array  # 1ᵀM⁻¹1

    def log_likelihood(self, size: Array, noise: Array, intercept_variance: Array) -> Array:
        """log N(t; 0, noise M + intercept_variance 11ᵀ), up to terms in the data alone."""
        gain = intercept_variance / noise
        inflation = 1 + gain * self.ones
        residual = self.target - gain * self.cross**2 / inflation
        return -0.5 * (self.log_det + jnp.log(inflation) + size * jnp.log(noise) + residual / noise)


def row_buckets(padded_rows: int, columns: int) -> list[int]:
    """The sizes at which to solve in the rows: 28, 40, 56, 80, ..., while below the columns."""
    ladder = (base << doubling for doubling in range(20) for base in (28, 40))
    return [size for size in ladder if size < min(0.9 * columns, 1.45 * padded_rows)]


def cholesky_plus_identity(gram: Array) -> Array:
    """Of I + gram. The diagonal gains the gram's own rounding error, so that it cannot fail."""
    size = gram.shape[-1]
    diagonal = jnp.arange(size)[:, None] == jnp.arange(size)
    inflated = jnp.where(diagonal, gram * (1 + size * 2.0**-51) + 1, gram)
    # Only the upper triangle is read: its transpose is already in LAPACK's order.
    return lax.linalg.cholesky(inflated.mT, symmetrize_input=False)


def solve(factor: Array, right: Array, transpose: bool = False) -> Array:
    return lax.linalg.triangular_solve(
        factor, right, left_side=True, lower=True, transpose_a=transpose
    )


def _row_grams(design: Array, variances: Array) -> Array:
    """X diag(v) Xᵀ for each v of `variances`, right on and above the diagonal."""
    length, columns = design.shape

    def block(left: Array, right: Array) -> Array:
        stacked = (left * variances[:, None, :]).reshape(-1, columns)
        return (stacked @ right.T).reshape(len(variances), len(left), len(right))

    if length * columns < WORTH_HALVING:
        return block(design, design)
    half = length // 2
    corner = jnp.pad(block(design[half:], design[half:]), ((0, 0), (0, 0), (half, 0)))
    return jnp.concatenate([block(design[:half], design), corner], axis=1)


def _column_gram(rows: Rows) -> Array:
    """[X, t]ᵀ[X, t], a window at a time."""
    padded, columns = rows.design.shape
    length = min(max(64, padded // 8), 2048)

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        skip, gram = carry
        both = jnp.column_stack(rows.window(skip, length))
        return skip + length, gram + both.T @ both

    start = (jnp.int32(0), jnp.zeros((columns + 1, columns + 1)))
    return lax.while_loop(lambda carry: carry[0] < rows.size, add, start)[1]


def _by_size(
    rows: Rows, buckets: list[int], in_rows: Callable[[int], Any], in_columns: Callable[[], Any]
) -> Any:
    branches: list[Callable[[], Any]] = [partial(in_rows, size) for size in buckets]
    if not buckets or buckets[-1] < rows.design.shape[0]:
        branches.append(in_columns)
    return lax.switch(jnp.sum(rows.size > jnp.array(buckets, jnp.int32)), branches)


def evidence(rows: Rows, variances: Array, buckets: list[int]) -> Evidence:
    """For each row of slope variances.

    They are factorised in turn: jaxlib spreads a batch over its thread pool and waits, which
    deadlocks once there are as many chains as threads.
    """

    def factorise(gram: Array, right: Array) -> tuple[Array, Array]:
        factor = cholesky_plus_identity(gram)
        return jnp.diagonal(factor), solve(factor, right)

    def summarise(diagonal: Array, solved: Array) -> tuple[Array, Array]:
        inner = jnp.sum(solved[:, :, :, None] * solved[:, :, None, :], axis=1)
        return 2 * jnp.log(diagonal).sum(axis=1), inner

    def in_rows(length: int) -> tuple[Array, Array]:
        design, target = rows.window(0, length)
        right = jnp.stack([design[:, 0], target], axis=1)
        grams = _row_grams(design, jnp.pad(variances, ((0, 0), (1, 0))))
        return summarise(*lax.map(lambda gram: factorise(gram, right), grams))

    def in_columns() -> tuple[Array, Array]:
        gram = _column_gram(rows)
        step = len(gram) - 1  # picks out the intercept and the target
        slopes, right = gram[1:-1, 1:-1], gram[1:-1, ::step]
        sds = jnp.sqrt(variances)[:, :, None]
        parts = lax.map(lambda sd: factorise(sd * slopes * sd.T, sd * right), sds)
        log_det, inner = summarise(*parts)
        return log_det, gram[::step, ::step] - inner

    log_det, forms = _by_size(rows, buckets, in_rows, in_columns)
    # The two quadratic forms are positive but for rounding.
    return Evidence(log_det, abs(forms[:, 1, 1]), forms[:, 0, 1], abs(forms[:, 0, 0]))


def draw(key: random.Key, rows: Rows, sd: Array, noise: Array, buckets: list[int]) -> Array:
    """(1 + p, 2): a posterior draw and the posterior mean, both divided by the prior's `sd`."""
    prior_key, noise_key = random.split(key)
    drawn = jnp.array([1.0, 0.0])
    prior = random.normal(prior_key, sd.shape)
    root = jnp.sqrt(noise)
    relative = sd / root

    def in_rows(length: int) -> Array:
        design, target = rows.window(0, length)
        scaled = design * relative
        factor = cholesky_plus_identity(_row_grams(design, relative[None] ** 2)[0])
        simulated = scaled @ prior + random.normal(noise_key, (length,))
        gap = (target / root)[:, None] - simulated[:, None] * drawn
        solved = solve(factor, solve(factor, gap), True)
        return jnp.stack([prior + solved[:, 0] @ scaled, solved[:, 1] @ scaled], axis=1)

    def in_columns() -> Array:
        gram = _column_gram(rows)
        factor = cholesky_plus_identity(relative[:, None] * gram[:-1, :-1] * relative)
        half = solve(factor, relative[:, None] * gram[:-1, -1:] / root)
        return solve(factor, half + prior[:, None] * drawn, True)

    return _by_size(rows, buckets, in_rows, in_columns)


def sort_rows(groups: Array) -> Array:
    """Row numbers in order of their group, and in their own order within it."""
    bits = len(groups).bit_length()
    packed = (groups.astype(jnp.int64) << bits) | jnp.arange(len(groups))  # one operand sorts fast
    return (lax.sort(packed, is_stable=False) & ((1 << bits) - 1)).astype(jnp.int32)


def cluster_rows(design: Array, working: Working, state: State) -> RowSets:
    order = sort_rows(jnp.where(state.labels < 0, state.capacity, state.labels))
    size = sizes(state.labels, state.capacity)

    def rows(slot: Array) -> Rows:
        first = jnp.sum(jnp.where(jnp.arange(len(size)) < slot, size, 0), dtype=jnp.int32)
        return Rows(design, working.target, working.weight, order, first, size[slot])

    return RowSets(rows, size, state.count, row_buckets(*design.shape))
