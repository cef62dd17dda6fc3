"""A search for a better start. It does not preserve the posterior, so only warm-up runs it.

A cluster with no more rows than covariates can be fitted almost exactly by the wrong ones, and
exact moves then take thousands of sweeps to leave them. So now and then each such cluster's local
scales climb to a mode from a fresh start, and take it if it is higher than their present one.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.coefficients.horseshoe import log_half_cauchy
from dpm_shrink.samplers.coefficients.shared_horseshoe import LocalScales, SharedHorseshoeKernel
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import map_occupied, rarely
from dpm_shrink.samplers.regression import gaussian
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.regression.rows import cluster_rows

FEWEST_COVARIATES = 10  # with fewer, exact moves find their way
MOST_ROWS = 40  # in a cluster that is searched, since each step factorises a matrix of that size
FREE_STEPS, PRIOR_STEPS = 15, 15  # of a climb: without the prior, and then with it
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


def step(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """New local scales for the small clusters. Their coefficients have to be redrawn after it."""
    data, real = at.data, at.data.layout.real_slopes
    p = padding.count(real, data.design.shape[1] - 1)
    most_rows = jnp.where(p < FEWEST_COVARIATES, 0, jnp.minimum(MOST_ROWS, p))

    def searched(state: State) -> State:
        fit, prior = state.regressions, RegressionPrior.of_clusters(model, data)
        rows = cluster_rows(data.design, at.working.less(data.offset), state)
        usual = model.coefficients.variances(prior.hyper, LocalScales(1.0), fit.shared)

        def climb(slot: Array) -> Array:
            noise, local = prior.variance(fit.noise[slot]), fit.local.squares[slot]
            design, target = rows.of(slot).window(0, min(MOST_ROWS, len(usual)))
            target, intercept = target / noise**0.5, prior.intercept_variance / noise
            slot_key = random.fold(key, slot)
            return better_mode(slot_key, design, target, intercept, usual, local, real)

        def of_cluster(slot: Array) -> Array:
            is_small = rows.sizes[slot] <= most_rows
            return lax.cond(is_small, climb, lambda k: fit.local.squares[k], slot)

        local = LocalScales(map_occupied(of_cluster, state.count, state.capacity))
        return state._replace(regressions=fit._replace(local=local))

    return at._replace(state=rarely(moves.search, searched, at.state)), NO_INFO


def better_mode(
    key: Any, design: Array, target: Array, intercept: Array, usual: Array, local: Array, real: Any
) -> Array:
    """(p,) squared local scales: `local`, unless a climb from a dense start finds a higher mode.

    `design` is (rows, 1 + p), and `target` is (rows,) with noise of variance 1. The intercept's
    prior variance is `intercept`, and the slopes' are `usual * local`. `real` marks the slopes that
    are not padding. The first steps are those of sparse Bayesian learning (Tipping 2001), whose
    lack of a prior keeps them from settling early on the wrong columns. The rest find a mode of the
    log scales' density.
    """
    ones, X = design[:, 0], design[:, 1:]

    def ascend(number: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
        """The next squared scales, and the log density at the present ones."""
        squares, variances = at[0], usual * at[0]
        gram = intercept * jnp.outer(ones, ones) + (X * variances) @ X.T
        factor = gaussian.cholesky_plus_identity(gram)
        solved = gaussian.solve(factor, jnp.column_stack([target, X]))
        t, columns = solved[:, 0], solved[:, 1:]
        height = padding.only(real, log_half_cauchy(squares)).sum()
        height = height - jnp.log(jnp.diagonal(factor)).sum() - t @ t / 2
        determined = variances * jnp.sum(columns**2, axis=0)  # by the rows, from 0 to 1
        explained = variances * (t @ columns) ** 2  # the squared slope over its prior variance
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
