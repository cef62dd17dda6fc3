"""Missing covariates, given a row's cluster and its response.

The helpers take each row's own cluster's parameters: `coef` is (rows, 1 + p), as is `design`;
`mean` and `variance` are (rows, q); `log_levels` is (rows, levels). `target` and its variance,
`spread`, are (rows,).
"""

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import all_at_once, take


def impute(key: random.Key, data: Data, state: State, working: Working, noise: Array) -> Array:
    """The design with its missing cells redrawn. `noise` is the (slots,) variances."""
    numeric_key, level_key = random.split(key)
    coef, parameters, noise = take(
        (state.regressions.coef, state.covariates.clusters, noise), state.labels
    )
    spread = noise / working.weight
    mean, variance = parameters.mean, parameters.variance
    design = _numeric(numeric_key, data, coef, mean, variance, working.target, spread)
    if len(data.layout.same_variable) == 0:
        return design
    return _levels(level_key, data, design, coef, parameters.log_levels, working.target, spread)


def _numeric(
    key: random.Key,
    data: Data,
    coef: Array,
    mean: Array,
    variance: Array,
    target: Array,
    spread: Array,
) -> Array:
    """A row's numeric cells jointly: draw them ignoring y, then condition that draw on y.

    The correction is their regression on y, times the observed y less a simulated one.
    """
    assert data.missing is not None
    cell_key, noise_key = random.split(key)
    columns = data.layout.numeric
    absent, slopes = data.missing[:, columns], coef[:, columns]
    standard = random.normal(
        cell_key, mean.shape, padding.places(data.layout.real_numeric, len(mean))
    )
    drawn = data.layout.centre + mean + jnp.sqrt(variance) * standard
    cells, distinct = jnp.where(absent, drawn, data.design[:, columns]), all_at_once()
    design = data.design.at[:, columns].set(cells, unique_indices=distinct)  # as none is padding
    simulated = jnp.sum(design * coef, 1) + jnp.sqrt(spread) * random.normal(
        noise_key, target.shape
    )
    covariance = jnp.where(absent, variance * slopes, 0.0)
    gap = (target - simulated) / (spread + jnp.sum(covariance * slopes, 1))
    return design.at[:, columns].add(covariance * gap[:, None], unique_indices=distinct)


def _levels(
    key: random.Key,
    data: Data,
    design: Array,
    coef: Array,
    log_levels: Array,
    target: Array,
    spread: Array,
) -> Array:
    """One categorical variable at a time, each known by its first level."""
    missing, same = data.missing, data.layout.same_variable
    assert missing is not None
    dummies = data.layout.dummies()
    effects = coef @ dummies.T
    real = data.layout.real_levels
    places, total = padding.places(real, len(design)), padding.count(real, len(same))

    def redraw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, design = carry
        levels = same[first] > 0
        columns = same[first] @ dummies > 0
        rest = target - jnp.sum(jnp.where(columns, 0.0, design * coef), 1)
        log_weight = log_levels - (rest[:, None] - effects) ** 2 / (2 * spread[:, None])
        log_weight = jnp.where(levels, log_weight, -jnp.inf)
        level = random.categorical(random.fold(key, first), log_weight, places)
        return first + levels.sum(), jnp.where(missing & columns, dummies[level], design)

    return lax.while_loop(lambda carry: carry[0] < total, redraw, (jnp.array(0), design))[1]
