"""The predictors that a state gives each row, and the likelihood of y under them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.numerics.random import Key
from dpm_shrink.samplers.numerics.slots import products, take

from . import subjects
from .metropolis import metropolis
from .parts import Model
from .state import Correction, Data, Residuals, State, Working
from .steps import NO_INFO, Current, Info

ByRow = Callable[[State], Array]  # gives (rows,) values


def completed(model: Model, data: Data, state: State) -> Data:
    """The data with the missing cells as the state has them, and with its terms summed."""
    if state.design is not None:
        statistics = data.layout.statistics(state.design, jnp)
        data = data._replace(design=state.design, statistics=statistics)
    further = {
        name: sum(_term_values(model, data, state, name), jnp.zeros_like(data.y))
        for name in model.response.predictors[1:]
    }
    return with_offset(model, data._replace(further=further), state)


def with_offset(model: Model, data: Data, state: State) -> Data:
    """The data with its `offset` summed anew, after a change to the mean's terms."""
    each = _term_values(model, data, state, MEAN)
    each += [] if data.row_data.offset is None else [data.row_data.offset]
    return data._replace(offset=sum(each[1:], each[0]) if each else None)


def moved_to(model: Model, at: Current, state: State) -> Current:
    """`at`, with a state in which the mean's terms have changed."""
    return Current(with_offset(model, at.data, state), state, at.working)


def _term_values(model: Model, data: Data, state: State, predictor: str) -> list[Array]:
    return [term.values(data, state.terms[predictor][term.name]) for term in model.terms(predictor)]


def common_line(model: Model, data: Data, state: State, predictor: str = MEAN) -> Array:
    """(1 + p,) the intercept and slopes of a predictor's terms."""
    lines = (term.line(state.terms[predictor][term.name]) for term in model.terms(predictor))
    width = data.design.shape[1]
    return sum((line[:width] for line in lines if line is not None), jnp.zeros(width))


def cluster_lines(data: Data, state: State) -> Array:
    """(rows,) the value of each row's cluster's line at that row."""
    return jnp.sum(data.design * take(state.regressions.coef, state.labels), axis=1)


def linear_predictor(data: Data, state: State) -> Array:
    """(rows,) the mean's linear predictor."""
    lines = cluster_lines(data, state)
    return lines if data.offset is None else lines + data.offset


def noise_variances(model: Model, data: Data, state: State) -> Array:
    """(slots,) each cluster's noise variance."""
    return model.response.noise.variance(data.hyper.noise, state.regressions.noise)


def residuals(model: Model, data: Data, state: State, working: Working) -> Residuals:
    """The residuals of a working response from which no offset has yet been subtracted."""
    values = working.target - linear_predictor(data, state)
    precision = working.weight / take(noise_variances(model, data, state), state.labels)
    values, precision = jnp.where(data.real, jnp.stack([values, precision]), 0.0)
    return Residuals(values, precision, working.correction)


def row_parameters(model: Model, data: Data, state: State) -> dict[str, Any]:
    """The response's `given`, with each row's values taken from its cluster."""
    return _given(model, data, state, take(_by_slot(model, data, state), state.labels))


def _by_slot(model: Model, data: Data, state: State) -> dict[str, Array]:
    return model.response.noise.given(data.hyper.noise, state.regressions.noise)


def _given(model: Model, data: Data, state: State, local: dict[str, Array]) -> dict[str, Any]:
    """`local` is what goes by cluster, and broadcasts to (..., rows)."""
    return data.row_data.given({**model.response.given(state.response), **data.further, **local})


def correction_in(model: Model, data: Data, state: State, working: Working) -> Correction:
    """The surrogate's correction under the labels of `state`.

    It changes with the labels only if clusters differ in a parameter, such as the dispersion.
    """
    if working.correction is None or not (names := model.response.noise.shapes):
        return working.correction
    given = row_parameters(model, data, state)
    return partial(working.correction, **{name: given[name] for name in names})


def corrected_regrouping(
    key: Key, move: str, model: Model, at: Current, moved: State, residuals: ByRow
) -> tuple[State, Info]:
    """As `metropolis.corrected`, for a move from `at.state` that may have changed the labels."""
    if at.working.correction is None:
        return moved, NO_INFO

    def log_ratios(state: State) -> Array:
        correction: Any = correction_in(model, at.data, state, at.working)
        return correction(residuals(state))

    decision = metropolis(key, jnp.sum(log_ratios(moved) - log_ratios(at.state)))
    return decision.pick(at.state, moved), decision.info(f"{move}_correction")


def row_log_likelihood(model: Model, data: Data, state: State) -> Array:
    """(rows,) the log likelihood of y, with each row in its present cluster."""
    linear, given = linear_predictor(data, state), row_parameters(model, data, state)
    return data.weighted(model.response.log_likelihood(data.y, linear, given))


def log_likelihoods(model: Model, data: Data, state: State, slots: Array) -> Array:
    """(subjects, k) the log likelihood of y in each of the (k,) `slots`.

    It includes the log prior of any subjects' effects, as far as that varies with the slot.
    """
    coef, local = take((state.regressions.coef, _by_slot(model, data, state)), slots)
    linear = products(data.design, coef)
    if data.offset is not None:
        linear += data.offset[:, None]
    effects = model.subject_effects
    held: Any = 0.0 if data.centring is None else data.centring @ coef.T
    if effects and data.centring is not None:
        linear -= effects.added(data, held)
    given = _given(model, data, state, {name: by_slot[:, None] for name, by_slot in local.items()})
    given = {name: jnp.atleast_2d(v).T if jnp.ndim(v) else v for name, v in given.items()}
    found = model.response.log_likelihood(data.y[:, None], linear, given)
    found = subjects.totals(data, data.weighted(found.T).T)
    if effects is None:
        return found
    return found + effects.log_prior(state.terms[MEAN][effects.name], held)
