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

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import all_at_once, each, map_occupied, rarely, repeat

WORTH_HALVING = 8000  # cells of the scaled designs, from which a Gram's lower corner is skipped
LONGEST_WINDOW = 1088  # rows
CANCELLED = 1e-8  # a difference that is this share of its terms has lost half its digits


class Rows(NamedTuple):
    """The rows order[start : start + size], with target ~ N(design @ coef, 1 / weight).

    `design` is (rows, 1 + p), and `target`, `weight` and `order` are (rows,). Without an `order`,
    they are the first rows. One that is seldom needed may be given as a function.
    """

    design: Array
    target: Array
    weight: Array
    order: Array | Callable[[], Array] | None
    start: Array
    size: Array
    gram: Any = None  # their (2 + p, 2 + p) `column_gram`, if it is known

    def window(self, skip: Array | int, length: int) -> tuple[Array, Array]:
        """Design and target of `length` rows, scaled to unit noise; zero past the last row."""
        place = skip + jnp.arange(length, dtype=jnp.int32)
        if self.order is None:
            row = jnp.minimum(place, len(self.design) - 1)
        else:
            order = self.order() if callable(self.order) else self.order
            row = order.at[self.start + place].get(mode="clip")
        pick: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        root = jnp.where(place < self.size, jnp.sqrt(self.weight.at[row].get(**pick)), 0.0)
        design, target = self.design.at[row].get(**pick), self.target.at[row].get(**pick)
        return design * root[:, None], target * root


class RowSets(NamedTuple):
    """The rows of several regressions, of which the first `count` are in use."""

    of: Callable[[Array], Rows]
    sizes: Array  # (slots,), as is `weighted_sizes`
    count: Array  # type: ignore[assignment]
    buckets: list[int]
    weighted_sizes: Any = None
    grams: Any = None  # (slots, 2 + p, 2 + p) each one's `column_gram`, if they are known
    noisy: bool = False  # whether no fit can come so close that sums of squares cancel

    @property
    def masses(self) -> Array:
        """How many rows each counts for in the noise's likelihood."""
        return self.sizes if self.weighted_sizes is None else self.weighted_sizes

    def gathered(self) -> "RowSets":
        """With the cross-products computed once for several solves, unless the rows are smaller."""
        capacity, (padded, columns) = len(self.sizes), self.of(jnp.int32(0)).design.shape
        if self.grams is not None or (self.buckets and capacity * columns > padded):
            return self
        grams = map_occupied(lambda slot: column_gram(self.of(slot)), self.count, capacity)
        return self.knowing(grams)

    def knowing(self, grams: Array) -> "RowSets":
        return self._replace(of=lambda slot: self.of(slot)._replace(gram=grams[slot]), grams=grams)


class Evidence(NamedTuple):
    """The likelihood with the slopes integrated out, for M = I + X diag(variances) Xᵀ.

    In the quadratic forms t is the target less `level`, which is 0 unless they would cancel.
    Fields are (points,), with a value for each set of variances.
    """

    log_det: Array
    target: Array  # tᵀM⁻¹t
    cross: Array  # 1ᵀM⁻¹t
    ones: Array  # 1ᵀM⁻¹1
    level: Array

    def log_likelihood(self, size: Array, noise: Array, intercept_variance: Array) -> Array:
        """log N(target; 0, noise M + intercept_variance 11ᵀ), up to terms in the data alone.

        `noise` broadcasts against the (points,) fields. The other two are scalars.
        """
        gain = intercept_variance / noise
        inflation = 1 + gain * self.ones
        of_level = self.level * (self.level * self.ones + 2 * self.cross)
        residual = self.target + (of_level - gain * self.cross**2) / inflation
        return -0.5 * (self.log_det + jnp.log(inflation) + size * jnp.log(noise) + residual / noise)


def row_buckets(padded_rows: int, columns: int) -> list[int]:
    """The sizes at which to solve in the rows: 28, 40, 56, 80, ..., while below the columns."""
    ladder = (base << doubling for doubling in range(20) for base in (28, 40))
    return [size for size in ladder if size < min(0.9 * columns, 1.45 * padded_rows)]


def cholesky_plus_identity(gram: Array) -> Array:
    """The lower Cholesky factor of I + gram, for a (k, k) `gram`.

    The diagonal is raised by the gram's rounding error, so that the factorisation cannot fail.
    """
    size = gram.shape[-1]
    diagonal = jnp.arange(size)[:, None] == jnp.arange(size)
    inflated = jnp.where(diagonal, gram * (1 + size * 2.0**-51) + 1, gram)
    # Only the upper triangle is read: its transpose is already in LAPACK's order.
    return lax.linalg.cholesky(inflated.mT, symmetrize_input=False)


def solve(factor: Array, right: Array, transpose: bool = False) -> Array:
    """(k, m) factor⁻¹ right, or factor⁻ᵀ right, for a lower triangular (k, k) `factor`."""
    return lax.linalg.triangular_solve(
        factor, right, left_side=True, lower=True, transpose_a=transpose
    )


def draw_ridge(key: random.Key, gram: Array, score: Array, places: Array | None = None) -> Array:
    """(k,) a draw from N(P⁻¹ score, P⁻¹), where P = I + gram.

    That is the posterior of k standard normal coefficients u under the log likelihood
    score @ u - u @ gram @ u / 2. `places` is as in `random`.
    """
    factor = cholesky_plus_identity(gram)
    half = solve(factor, score[:, None]) + random.normal(key, score.shape, places)[:, None]
    return solve(factor, half, True)[:, 0]


def _row_grams(design: Array, variances: Array) -> Array:
    """(points, rows, rows) X diag(v) Xᵀ for each v, correct only on and above the diagonal.

    `design` is (rows, 1 + p), and `variances` is (points, 1 + p).
    """
    length, columns = design.shape

    def block(left: Array, right: Array) -> Array:
        stacked = (left * variances[:, None, :]).reshape(-1, columns)
        return (stacked @ right.T).reshape(len(variances), len(left), len(right))

    if length < 40 or len(variances) * length * columns < WORTH_HALVING:
        return block(design, design)
    half = length - -(-length // 16) * 8  # the corner is then whole vectors wide
    corner = jnp.pad(block(design[half:], design[half:]), ((0, 0), (0, 0), (half, 0)))
    return jnp.concatenate([block(design[:half], design), corner], axis=1)


def column_gram(rows: Rows) -> Array:
    """(2 + p, 2 + p) the weighted [X, t]ᵀ[X, t], t being the target, a window of rows at a time."""
    if rows.gram is not None:
        return rows.gram
    padded, columns = rows.design.shape
    if rows.order is None and padded <= LONGEST_WINDOW:
        root = jnp.where(jnp.arange(padded) < rows.size, jnp.sqrt(rows.weight), 0.0)
        both = root * jnp.vstack([rows.design.T, rows.target])
        return both @ both.T
    length = min(padded if all_at_once() else max(68, padded // 8), padded, LONGEST_WINDOW)

    def add(window: Array, gram: Array) -> Array:
        both = jnp.column_stack(rows.window(window * length, length))
        return gram + both.T @ both

    windows = jnp.asarray(rows.size + length - 1) // length
    return repeat(windows, -(-padded // length), add, jnp.zeros((columns + 1, columns + 1)))


def _by_size(
    rows: Rows, buckets: list[int], in_rows: Callable[[int], Any], in_columns: Callable[[], Any]
) -> Any:
    if all_at_once():  # one size for all
        padded, columns = rows.design.shape
        return in_rows(padded) if padded < columns else in_columns()
    branches: list[Callable[[], Any]] = [partial(in_rows, size) for size in buckets]
    if not buckets or buckets[-1] < rows.design.shape[0]:
        branches.append(in_columns)
    return lax.switch(jnp.sum(rows.size > jnp.array(buckets, jnp.int32)), branches)


def evidence(rows: Rows, variances: Array, buckets: list[int], noisy: bool = False) -> Evidence:
    """The evidence at each row of the (points, p) slope `variances`, in units of the noise."""

    def factorise(gram: Array, right: Array) -> tuple[Array, Array]:
        factor = cholesky_plus_identity(gram)
        return jnp.diagonal(factor), solve(factor, right)

    def summarise(diagonal: Array, solved: Array) -> tuple[Array, Array]:
        inner = jnp.sum(solved[:, :, :, None] * solved[:, :, None, :], axis=1)
        return 2 * jnp.log(diagonal).sum(axis=1), inner

    no_level = jnp.zeros(len(variances))

    def in_rows(length: int) -> tuple[Array, Array, Array]:
        design, target = rows.window(0, length)
        right = jnp.stack([design[:, 0], target], axis=1)
        grams = _row_grams(design, jnp.pad(variances, ((0, 0), (1, 0))))
        return *summarise(*each(lambda gram: factorise(gram, right), grams)), no_level

    def in_columns() -> tuple[Array, Array, Array]:
        gram = column_gram(rows)
        step = len(gram) - 1  # picks out the intercept and the target
        slopes, right = gram[1:-1, 1:-1], gram[1:-1, ::step]
        sds = jnp.sqrt(variances)[:, :, None]
        parts = each(lambda sd: factorise(sd * slopes * sd.T, sd * right), sds)
        log_det, inner = summarise(*parts)
        forms = gram[::step, ::step] - inner
        ones, cross = forms[:, 0, 0], forms[:, 0, 1]
        level = jnp.where(ones > CANCELLED * gram[0, 0], cross / ones, 0.0)
        lost = jnp.where(
            rows.size > 1,
            forms[:, 1, 1] - level * cross < CANCELLED * gram[-1, -1],
            ones < CANCELLED * gram[0, 0],
        )

        def again(_: Any) -> tuple[Array, Array]:
            return each(lambda at: _from_residuals(rows, slopes, right, *at), (sds, level)), level

        if noisy:
            return log_det, forms, no_level
        kept, shift = rarely(lost.any(), again, (forms, no_level))
        return log_det, kept, shift

    log_det, forms, level = _by_size(rows, buckets, in_rows, in_columns)
    if rows.gram is None:
        design, target = rows.window(0, 1)
        one, only = design[0, 0], target[0]
    else:
        one, only = rows.gram[0, 0], rows.gram[0, -1]
    alone = (rows.size == 1) & (one != 0)  # one row's level is its target, exactly
    level = jnp.where(alone, only / one, level)
    cross, squares = jnp.where(alone, 0.0, forms[:, :, 1]).T
    # The two quadratic forms are positive but for rounding.
    return Evidence(log_det, abs(squares), cross, abs(forms[:, 0, 0]), level)


def _from_residuals(rows: Rows, slopes: Array, right: Array, sd: Array, level: Array) -> Array:
    """The quadratic forms of [1, target - level] as penalised sums of squared residuals.

    These are at their minimum, so the error of the solve enters only as its square. The result is
    (2, 2). `slopes` is their columns' (p, p) Gram matrix, `right` is those columns' (p, 2)
    cross-products with the ones and the target, and `sd` is (p, 1).
    """
    factor = cholesky_plus_identity(sd * slopes * sd.T)
    right = right.at[:, 1].add(-level * right[:, 0])
    standardised = solve(factor, solve(factor, sd * right), True)
    coef = jnp.concatenate([jnp.array([-1.0, level])[None], sd * standardised])
    fitted, target = rows._replace(design=rows.design @ coef).window(0, len(rows.design))
    residuals = fitted.at[:, 1].add(-target)
    return residuals.T @ residuals + standardised.T @ standardised


def draw(key: random.Key, rows: Rows, sd: Array, noise: Array, buckets: list[int]) -> Array:
    """(1 + p, 2): a posterior draw and the posterior mean, both divided by the prior's `sd`.

    `sd` is (1 + p,), and `noise` is the scalar variance.
    """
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
        gram = column_gram(rows)
        factor = cholesky_plus_identity(relative[:, None] * gram[:-1, :-1] * relative)
        half = solve(factor, relative[:, None] * gram[:-1, -1:] / root)
        return solve(factor, half + prior[:, None] * drawn, True)

    return _by_size(rows, buckets, in_rows, in_columns)
