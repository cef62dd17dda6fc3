"""The update of a set of regressions: scales and noise collapsed, coefficients, then scales."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..models.hyper import Hyper
from . import gaussian, random, slope_jump
from .collapsed import Collapsed
from .parts import CoefficientKernel, Model, ResponseKernel
from .slots import map_occupied, take
from .state import Data, Regressions, State, Working


def start(prior: CoefficientKernel, capacity: int, p: int, noise: float) -> Regressions:
    """Starting values, as NumPy arrays."""
    coef = np.zeros((capacity, p + 1))
    values: Any = coef, coef, *prior.start(capacity, p), np.full(capacity, noise), np.float64(noise)
    return Regressions(*values)


def prior_sd(
    prior: CoefficientKernel, hyper: Hyper, local: Any, shared: Any, noise_variance: Array
) -> Array:
    """(1 + p,) in the whitened basis."""
    slopes = prior.variances(hyper, local, shared)
    slopes = slopes * noise_variance if prior.scaled_by_noise else slopes
    return jnp.sqrt(jnp.concatenate([prior.intercept_variance(hyper)[None], slopes]))


def draw_new(key: random.Key, model: Model, hyper: Hyper, fit: Regressions) -> tuple[Any, ...]:
    """A new cluster's coefficients, their centre, its scales and its noise, from the prior."""
    scales_key, noise_key, coef_key = random.split(key, 3)
    prior, columns = model.coefficients, fit.coef.shape[1]
    local = prior.draw_local(scales_key, hyper, columns - 1)
    noise = model.response.draw_noise(noise_key, hyper, fit)
    sd = prior_sd(prior, hyper, local, fit.shared, model.response.variance(hyper, noise))
    coef = prior.unwhiten(fit.shared, sd * random.normal(coef_key, (columns,)))
    return coef, prior.unwhiten(fit.shared, jnp.zeros(columns)), local, noise


def draw_coefficients(
    key: random.Key,
    prior: CoefficientKernel,
    response: ResponseKernel,
    hyper: Hyper,
    fit: Regressions,
    rows: gaussian.RowSets,
) -> tuple[Regressions, Array]:
    """Also returns the slopes divided by their prior sd, which survive where slopes underflow."""

    def one(slot: Array) -> tuple[Array, Array, Array]:
        noise = response.variance(hyper, fit.noise[slot])
        sd = prior_sd(prior, hyper, take(fit.local, slot), fit.shared, noise)
        own = random.fold(key, slot)
        standardised = gaussian.draw(own, rows.of(slot), sd, noise, rows.buckets).T
        coef, expected = prior.unwhiten(fit.shared, standardised * sd)
        return coef, expected, standardised[0, 1:]

    coef, expected, standardised = map_occupied(one, rows.count, len(fit.coef))
    return fit._replace(coef=coef, expected=expected), standardised


def update_set(
    key: random.Key,
    prior: CoefficientKernel,
    response: ResponseKernel,
    hyper: Hyper,
    fit: Regressions,
    rows: gaussian.RowSets,
) -> Regressions:
    collapse_key, coef_key, scales_key = random.split(key, 3)
    fit = Collapsed(prior, response, hyper, fit, rows).update(collapse_key)
    fit, standardised = draw_coefficients(coef_key, prior, response, hyper, fit, rows)
    local, shared = prior.update(scales_key, hyper, fit, standardised, rows.count)
    return fit._replace(local=local, shared=shared)


def linear_predictor(design: Array, state: State) -> Array:
    return jnp.sum(design * take(state.regressions.coef, state.labels), axis=1)


def update(key: random.Key, model: Model, data: Data, state: State, working: Working) -> State:
    """The clusters' regressions and the noise."""
    set_key, coin, jump_key, noise_key, scale_key = random.split(key, 5)
    prior, fit, count = model.coefficients, state.regressions, state.count
    design, target = prior.whiten(fit.shared, data.design, working.target)
    sets = gaussian.cluster_rows(design, working._replace(target=target), state)
    fit = update_set(set_key, prior, model.response, data.hyper, fit, sets)
    state = state._replace(regressions=fit)
    if prior.sparse:
        fit = lax.cond(
            random.uniform(coin) < slope_jump.RATE,
            lambda: slope_jump.jump(jump_key, model, data, state, working),
            lambda: state.regressions,
        )
        state = state._replace(regressions=fit)
    if not prior.scaled_by_noise:  # else the collapsed draw of the noise was all but independent
        residual = working.target - linear_predictor(data.design, state)
        squares = jnp.zeros(state.capacity)
        squares = squares.at[state.labels].add(jnp.where(data.real, residual**2, 0))
        fit = model.response.update_noise(noise_key, data.hyper, fit, sets.sizes, squares, count)
    return state._replace(
        regressions=model.response.update_scale(scale_key, data.hyper, fit, count)
    )
