"""The update of a set of regressions: scales and noise collapsed, coefficients, then scales."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.correction import either
from dpm_shrink.samplers.numerics import gaussian, padding, random
from dpm_shrink.samplers.numerics.slots import is_long, map_occupied, products, repeat, take
from dpm_shrink.samplers.parts import CoefficientKernel, Model, ResponseKernel
from dpm_shrink.samplers.state import Data, Regressions, State, Working

from . import slope_jump, tally
from .collapsed import Collapsed
from .rows import cluster_rows

Judge = Callable[[Array], Array]  # of a set's coefficients: each regression's misfit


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
    judge: Judge | None = None,
    thorough: Array | bool | None = None,
) -> Regressions:
    """If `thorough`, a wide table's coefficients and scales are drawn in turn more than once."""
    collapse_key, coef_key, scales_key, coin, accept = random.split(key, 5)
    rows = rows.gathered()
    before, fit = fit, Collapsed(prior, response, hyper, fit, rows).update(collapse_key)

    def one_pass(number: Array, fit: Regressions) -> Regressions:
        first, second = random.split(random.fold(coef_key, number))
        fit, standardised = draw_coefficients(first, prior, response, hyper, fit, rows)
        local, shared = prior.update(second, hyper, fit, standardised, rows.count)
        return fit._replace(local=local, shared=shared)

    if thorough is not None and judge is None and rows.buckets and prior.passes > 1:
        return repeat(jnp.where(thorough, prior.passes, 1), prior.passes, one_pass, fit)
    fit, standardised = draw_coefficients(coef_key, prior, response, hyper, fit, rows)
    if judge is not None:
        # Each regression is judged alone, unless a scale that they share has moved with them.
        moved = jax.tree.map(lambda old, new: jnp.any(old != new), before.shared, fit.shared)
        together = jnp.any(jnp.array([False, *jax.tree.leaves(moved)]))
        gain = judge(fit.coef) - judge(before.coef)
        fit = either(accept, jnp.where(together, gain.sum(), 0.0), before, fit)
        own = ((one.coef, one.expected, one.local) for one in (before, fit))
        coef, expected, local = either(coin, jnp.where(together, 0.0, gain), *own)
        fit = fit._replace(coef=coef, expected=expected, local=local)
        sds = jax.vmap(lambda own, noise: prior_sd(prior, hyper, own, fit.shared, noise))(
            local, fit.noise
        )[:, 1:]
        # A slope that has underflowed, or only pads, has no bearing on y: its new draw serves.
        bearing = padding.only(hyper.real_slopes, sds > 1e-100, False)
        standardised = jnp.where(bearing, coef[:, 1:] / sds, standardised)
    local, shared = prior.update(scales_key, hyper, fit, standardised, rows.count)
    return fit._replace(local=local, shared=shared)


def offset(model: Model, data: Data, state: State) -> Array | None:
    """What is added to each row in any cluster."""
    own = None if state.intercepts is None else data.known.by_row(state.intercepts.values)
    parts = [p for p in (model.common.offset(data, state), data.known.offset, own) if p is not None]
    return sum(parts[1:], parts[0]) if parts else None


def residuals(model: Model, data: Data, working: Working, state: State) -> Array:
    """Of a working response that is not less anything."""
    return working.less(offset(model, data, state)).target - linear_predictor(data.design, state)


def linear_predictor(design: Array, state: State) -> Array:
    return jnp.sum(design * take(state.regressions.coef, state.labels), axis=1)


def row_means(data: Data, state: State) -> Array:
    """Each row's whole linear predictor: its cluster's, and the offset."""
    own = linear_predictor(data.design, state)
    return own if data.offset is None else own + data.offset


def log_likelihoods(model: Model, data: Data, state: State, slots: Array) -> Array:
    """(subjects, slots) of y, and as far as it varies with the slot, of a random intercept."""
    coef, noise = take((state.regressions.coef, state.regressions.noise), slots)
    linear, variance = products(data.design, coef), model.response.variance(data.hyper, noise)
    if data.offset is not None:
        linear += data.offset[:, None]
    held = 0.0 if data.centring is None else data.centring @ coef.T
    if data.centring is not None:
        linear -= data.known.by_row(jnp.asarray(held))
    seen = data.seen(state).as_columns()
    found = model.response.log_likelihood(seen, linear, variance, state.shape)
    found = subjects.totals(data, data.weighted(found.T).T)
    if state.intercepts is None:
        return found
    return found - ((state.intercepts.values[:, None] - held) / state.intercepts.sd) ** 2 / 2


def own_log_likelihood(model: Model, data: Data, state: State) -> Array:
    """(rows,) of y, in each row's own cluster."""
    noise = take(model.response.variance(data.hyper, state.regressions.noise), state.labels)
    linear = row_means(data, state)
    return data.weighted(
        model.response.log_likelihood(data.seen(state), linear, noise, state.shape)
    )


def cluster_judge(data: Data, state: State, working: Working) -> Judge | None:
    if (misfit := working.misfit) is None:
        return None

    def judge(coef: Array) -> Array:
        residual = working.target - jnp.sum(data.design * take(coef, state.labels), axis=1)
        return jax.ops.segment_sum(misfit(residual), state.labels, state.capacity)

    return judge


def update(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    working: Working,
    thorough: Array | bool = True,
) -> State:
    """The clusters' regressions and the noise."""
    set_key, coin, jump_key, noise_key, scale_key = random.split(key, 5)
    prior, fit, count = model.coefficients, state.regressions, state.count
    design, target = prior.whiten(fit.shared, data.design, working.target)
    if state.tally is not None and is_long(len(target)):
        sums, sets = tally.updated(design, working, state)
        state = state._replace(tally=sums)
    else:
        sets = cluster_rows(design, working._replace(target=target), state).gathered()
    judge = cluster_judge(data, state, working)
    fit = update_set(set_key, prior, model.response, data.hyper, fit, sets, judge, thorough)
    state = state._replace(regressions=fit)

    def jump() -> Regressions:
        grams = sets.grams if is_long(len(target)) and not prior.whitens else None
        old, new = state.regressions, slope_jump.jump(jump_key, model, data, state, working, grams)
        if judge is None:
            return new
        own = ((one.coef, one.local) for one in (old, new))
        coef, local = either(coin, judge(new.coef) - judge(old.coef), *own)
        return new._replace(coef=coef, local=local)

    if prior.sparse:
        fit = lax.cond(random.uniform(coin) < slope_jump.RATE, jump, lambda: state.regressions)
        state = state._replace(regressions=fit)
    if not prior.scaled_by_noise:  # else the collapsed draw of the noise was all but independent
        residual = working.target - linear_predictor(data.design, state)
        squares = jnp.zeros(state.capacity)
        squares = squares.at[state.labels].add(
            jnp.where(data.real, working.weight * residual**2, 0)
        )
        fit = model.response.update_noise(noise_key, data.hyper, fit, sets.masses, squares, count)
    return state._replace(
        regressions=model.response.update_scale(scale_key, data.hyper, fit, count)
    )
