"""A search for a better start. It does not preserve the posterior, so only warm-up runs it.

A cluster with no more rows than covariates can be fitted almost exactly by the wrong ones, and
exact moves then take thousands of sweeps to leave them. Two halves of one group, each fitted so,
never merge. A round merges one such pair, then climbs to modes of each such cluster's local scales.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.coefficients.horseshoe import log_half_cauchy
from dpm_shrink.samplers.coefficients.shared_horseshoe import LocalScales, SharedHorseshoeKernel
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import map_occupied, put, rarely, sizes, sum_by_label, take
from dpm_shrink.samplers.regression import gaussian
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.regression.rows import cluster_rows

FEWEST_COVARIATES = 10  # with fewer, exact moves find their own way
MOST_ROWS = 40
MERGE_EVIDENCE = 10.0  # nats from the covariates, beyond which a pair is merged
FREE_STEPS, PRIOR_STEPS = 15, 15  # of a climb
JITTER = 1.5  # the sd of a fresh start's log variances
MARGIN = 1.0  # nats by which a new mode must beat the present one


def applies(model: Model, data: Data) -> bool:
    """Only where clusters share ζ. Elsewhere one escapes by raising its ζ, to a dense fit."""
    return (
        type(prior := model.coefficients) is SharedHorseshoeKernel
        and prior.scaled_by_noise
        and not prior.regularised
        and data.row_data.subjects is None
        and data.design.shape[1] > FEWEST_COVARIATES
    )


def small(data: Data) -> Array:
    """The most rows in a cluster that is searched."""
    p = padding.count(data.layout.real_slopes, data.design.shape[1] - 1)
    return jnp.where(p < FEWEST_COVARIATES, 0, jnp.minimum(MOST_ROWS, p))


def step(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    climb = partial(search, key, model, at.data, working=at.working.less(at.data.offset))
    return at._replace(state=rarely(moves.search, climb, at.state)), NO_INFO


def search(key: random.Key, model: Model, data: Data, state: State, working: Working) -> State:
    """Coefficients and covariate parameters have to be redrawn after it."""
    state = _merge_halves(model, data, state)
    fit, rows = state.regressions, cluster_rows(data.design, working, state)
    prior = RegressionPrior.of_clusters(model, data)

    def one(slot: Array) -> Array:
        noise = prior.variance(fit.noise[slot])
        usual = model.coefficients.variances(prior.hyper, LocalScales(1.0), fit.shared)

        def climb() -> Array:
            design, target = rows.of(slot).window(0, min(MOST_ROWS, len(usual)))
            intercept = prior.intercept_variance / noise
            slot_key, local = random.fold(key, slot), fit.local.squares[slot]
            target, real = target / noise**0.5, data.layout.real_slopes
            return better_mode(slot_key, design, target, intercept, usual, local, real)

        return lax.cond(rows.sizes[slot] <= small(data), climb, lambda: fit.local.squares[slot])

    local = LocalScales(map_occupied(one, state.count, state.capacity))
    return state._replace(regressions=fit._replace(local=local))


def better_mode(
    key: random.Key,
    design: Array,
    target: Array,
    intercept: Array,
    usual: Array,
    local: Array,
    real: Array | None = None,
) -> Array:
    """(p,) squared local scales: `local`, unless a climb from a dense start finds a higher mode.

    `design` is (rows, 1 + p), and `target` is (rows,) with noise of variance 1. The intercept's
    prior variance is `intercept`, and the slopes' are `usual * local`. The
    first steps are those of sparse Bayesian learning (Tipping 2001), whose lack of a prior keeps
    them from settling early on the wrong columns. The rest find a mode of the log scales' density.
    """
    ones, X = design[:, 0], design[:, 1:]

    def measure(squares: Array) -> tuple[Array, Array, Array]:
        """(p,) how far the rows determine each slope, (p,) its squared size, and the density."""
        variances = usual * squares
        gram = intercept * jnp.outer(ones, ones) + (X * variances) @ X.T
        factor = gaussian.cholesky_plus_identity(gram)
        solved = gaussian.solve(factor, jnp.column_stack([target, X]))
        t, columns = solved[:, 0], solved[:, 1:]
        height = padding.only(real, log_half_cauchy(squares)).sum()
        height = height - jnp.log(jnp.diagonal(factor)).sum() - t @ t / 2
        return variances * jnp.sum(columns**2, axis=0), variances * (t @ columns) ** 2, height

    def ascend(number: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
        squares = at[0]
        determined, explained, height = measure(squares)
        free = jnp.maximum(squares * explained / (determined + 1e-300), 1.0)
        with_prior = squares * (explained + 1) / (determined + 2 * squares / (1 + squares))
        return jnp.where(number < FREE_STEPS, free, with_prior), height

    def climb(start: tuple[Array, Array]) -> Any:
        first, squares = start
        return lax.fori_loop(first, FREE_STEPS + PRIOR_STEPS, ascend, (squares, jnp.zeros(())))

    def spread(values: Array) -> Array:
        return jnp.sum((values - jnp.outer(ones, ones @ values) / (ones @ ones)) ** 2)

    dense = spread(target[:, None]) / spread(X) * jnp.exp(JITTER * random.normal(key, usual.shape))
    starts = jnp.array([FREE_STEPS, 0]), jnp.stack([local, dense / usual])
    (_, found), (present, height) = lax.map(climb, starts)
    # One row, or only equal ones, give a start of NaN, which compares as false.
    return jnp.where(height > present + MARGIN, found, local)


def _merge_halves(model: Model, data: Data, state: State) -> State:
    """Merge the pair, if any, that is small together and whose covariates most favour it."""
    slots, size = jnp.arange(state.capacity), sizes(state.labels, state.capacity)
    sums = sum_by_label(data.statistics, state.labels, state.capacity)

    @jax.vmap
    def marginal(size: Array, sums: Array) -> Array:
        return model.covariates.log_marginal(data, state.covariates, size.astype(float), sums)

    apart = marginal(size, sums)
    empty = marginal(0 * size[:1], 0 * sums[:1])

    def gains(slot: Array) -> Array:
        gain = marginal(size + size[slot], sums + sums[slot]) + empty - apart - apart[slot]
        return jnp.where((slots < slot) & (size + size[slot] <= small(data)), gain, 0.0)

    gain = map_occupied(gains, state.count, state.capacity)
    other, kept = jnp.unravel_index(jnp.argmax(gain), gain.shape)
    last, fit = state.count - 1, state.regressions
    labels = jnp.where(state.labels == other, kept, state.labels)
    labels = jnp.where(labels == last, other, labels).astype(jnp.int32)
    local, noise = put((fit.local, fit.noise), other, take((fit.local, fit.noise), last))
    fit = fit._replace(local=local, noise=noise)
    merged = state._replace(labels=labels, count=last, regressions=fit)
    return lax.cond(gain.max() > MERGE_EVIDENCE, lambda: merged, lambda: state)
