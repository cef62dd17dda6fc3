"""The steps that sample missing covariates."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.nesting import by_component
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Moves, Stepped
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import all_at_once, take


def is_conjugate(model: Model, data: Data) -> bool:
    """Whether modelled cells bear on nothing but the clusters' lines of a Gaussian response."""
    elsewhere = model.common_terms() or model.predictors[1:]
    return model.covariates.modelled and model.response.augments(data) and not elsewhere


def impute(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Draws the missing cells from their full conditional, for a model that `is_conjugate`."""
    data, state, working = at
    noise = likelihood.noise_variances(model, data, state)
    design = _drawn(key, data, state, working.less(data.offset), noise)
    state = state._replace(design=design)
    return Current(likelihood.completed(model, data, state), state, working), NO_INFO


def propose(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Metropolis-Hastings for each row, whose cells x' are proposed from their prior.

    The ratio is p(y | x') / p(y | x).
    """
    propose_key, accept = random.split(key)
    data, state, _ = at
    # The prior is the conditional given a response of almost no weight.
    silent = Working(jnp.zeros_like(data.y), jnp.full_like(data.y, 1e-200))
    design = _drawn(propose_key, data, state, silent, jnp.ones(state.capacity))
    proposed = likelihood.completed(model, data, state._replace(design=design))
    before, after = (likelihood.row_log_likelihood(model, one, state) for one in (data, proposed))
    decision = metropolis(accept, after - before)
    state = state._replace(design=decision.pick(data.design, design))
    info = decision.info("missing_cells", (design != data.design).any(axis=1))
    return Current(likelihood.completed(model, data, state), state), info


def _drawn(key: random.Key, data: Data, state: State, working: Working, noise: Array) -> Array:
    """The (rows, 1 + p) design, with its missing cells drawn given each row's cluster and response.

    `noise` is the (slots,) variances. A row's numeric cells are drawn jointly: first ignoring y,
    and then moved by their regression on y times the observed y less a simulated one. Categorical
    variables follow one at a time, each from its levels' chances times the likelihood of y.
    """
    numeric_key, level_key = random.split(key)
    coef, noise = take((state.regressions.coef, noise), state.labels)
    mean, variance, log_levels, _ = take(state.covariates.clusters, by_component(state).labels)
    layout, target, noise = data.layout, working.target, noise / working.weight
    missing: Any = data.missing

    cell_key, noise_key = random.split(numeric_key)
    absent, slopes = missing[:, layout.numeric], coef[:, layout.numeric]
    standard = random.normal(cell_key, mean.shape, padding.places(layout.real_numeric, len(mean)))
    drawn = layout.centre + mean + jnp.sqrt(variance) * standard
    cells = jnp.where(absent, drawn, data.design[:, layout.numeric])
    distinct = all_at_once()  # since on an accelerator no column is padding
    design = data.design.at[:, layout.numeric].set(cells, unique_indices=distinct)
    simulated = jnp.sum(design * coef, 1) + jnp.sqrt(noise) * random.normal(noise_key, target.shape)
    covariance = jnp.where(absent, variance * slopes, 0.0)
    gap = (target - simulated) / (noise + jnp.sum(covariance * slopes, 1))
    design = design.at[:, layout.numeric].add(covariance * gap[:, None], unique_indices=distinct)
    if len(same := layout.same_variable) == 0:
        return design

    dummies = layout.dummies()
    effects, places = coef @ dummies.T, padding.places(layout.real_levels, len(design))

    def redraw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """The variable that begins at level `first`."""
        first, design = carry
        levels = same[first] > 0
        columns = same[first] @ dummies > 0
        rest = target - jnp.sum(jnp.where(columns, 0.0, design * coef), 1)
        log_weight = log_levels - (rest[:, None] - effects) ** 2 / (2 * noise[:, None])
        log_weight = jnp.where(levels, log_weight, -jnp.inf)
        level = random.categorical(random.fold(level_key, first), log_weight, places)
        return first + levels.sum(), jnp.where(missing & columns, dummies[level], design)

    total = padding.count(layout.real_levels, len(same))
    return lax.while_loop(lambda carry: carry[0] < total, redraw, (jnp.array(0), design))[1]
