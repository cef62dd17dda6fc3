"""The steps that update the predictors' terms."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.metropolis import corrected, correction_key
from dpm_shrink.samplers.core.parts import Model, TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Residuals, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import take
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP, gaussian_surrogate

from .blocks import draw_together, sometimes_together


def _in_turn(
    key: random.Key,
    keys: Iterator[random.Key],
    model: Model,
    at: Current,
    moves: Moves,
    predictor: str,
    terms: Iterable[TermKernel],
    residuals: Residuals,
) -> tuple[State, Array, Info]:
    """Each term given the others. Also the (rows,) change in their sum."""
    data, state, info, first = at.data, at.state, NO_INFO, residuals.values
    for number, term in enumerate(terms):
        hyper = data.hyper.terms[predictor][term.name]
        inputs = TermInputs(keys, correction_key(key, number), hyper, data, residuals, moves)
        own, values, of_term = term.update(inputs, state.terms[predictor][term.name])
        state, info = state.with_term(predictor, term.name, own), info | of_term
        residuals = residuals._replace(values=values)
    return state, first - residuals.values, info.named(prefix_of(predictor))


def update_of_mean(
    key: random.Key,
    keys: Iterator[random.Key],
    model: Model,
    at: Current,
    moves: Moves,
    terms: Iterable[Any],
) -> tuple[Current, Info]:
    residuals = likelihood.residuals(model, *at)
    state, change, info = _in_turn(key, keys, model, at, moves, MEAN, terms, residuals)
    return Current(at.data._replace(offset=at.data.offset + change), state, at.working), info


def common_terms(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """Updates the mean's terms: each alone, then at times jointly with the clusters' deviations."""
    keys = random.stream(key)
    at, of_terms = update_of_mean(key, keys, model, at, moves, model.common_terms())
    at, of_joint = sometimes_together(keys, model, at)
    return at, of_terms | of_joint


def levels(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """Draws the clusters' lines with the subjects' effects summed out.

    With a common line, the joint draw in `common_terms` does so instead.
    """
    return draw_together(key, model, at)


def subject_effects(
    key: random.Key, model: Model, at: Current, moves: Moves
) -> tuple[Current, Info]:
    return update_of_mean(key, random.stream(key), model, at, moves, [model.subject_effects])


def further_predictors(
    key: random.Key, model: Model, at: Current, moves: Moves
) -> tuple[Current, Info]:
    """Each through a Gaussian surrogate, whose score comes from automatic differentiation."""
    info, keys = NO_INFO, random.stream(key)
    for name in model.response.predictors[1:]:
        data, update = at.data, _beside_effects if model.effects_in(name) else _in_turn
        residuals, own = _surrogate_residuals(next(keys), model, at, name, moves), next(keys)
        state, change, of_terms = update(
            own, random.stream(own), model, at, moves, name, model.terms(name), residuals
        )
        further = {**data.further, name: data.further[name] + change}
        at, info = at._replace(data=data._replace(further=further), state=state), info | of_terms
    return at, info


def _beside_effects(
    key: random.Key,
    keys: Iterator[random.Key],
    model: Model,
    at: Current,
    moves: Moves,
    predictor: str,
    terms: Iterable[TermKernel],
    residuals: Residuals,
) -> tuple[State, Array, Info]:
    """As `_in_turn`, but the other terms move with the subjects' effects integrated out.

    Given those, the level or a slope between subjects could hardly move. The effects keep their
    standardised values, so the move is reversible under the surrogate if the terms' own is.
    """
    data, effects = at.data, model.effects_in(predictor)
    assert effects is not None
    (term,) = (term for term in terms if term is not effects)
    own = at.state.terms[predictor][effects.name]
    rest = Residuals(residuals.values + effects.values(data, own), residuals.precision)
    standard = effects.standardised(data, own, rest)
    summed_out = rest._replace(swept=effects.sweeper(data, own, rest.precision))
    state, change, info = _in_turn(key, keys, model, at, moves, predictor, [term], summed_out)
    rest = rest._replace(values=rest.values - change)
    own = effects.restored(data, own, rest, standard)
    (state, values), of_move = corrected(
        *(next(keys), prefix_of(predictor) + term.name, residuals.correction),
        (at.state, residuals.values),
        (state.with_term(predictor, effects.name, own), rest.values - effects.values(data, own)),
        lambda both: both[1],
    )
    at, left = at._replace(state=state), residuals._replace(values=values)
    state, change, of_effects = _in_turn(key, keys, model, at, moves, predictor, [effects], left)
    return state, residuals.values - values + change, info | of_move | of_effects


def _surrogate_residuals(
    key: random.Key, model: Model, at: Current, name: str, moves: Moves
) -> Residuals:
    """While tuning nothing is corrected: on a long table the first steps would all be refused."""
    data, state, response = at.data, at.state, model.response
    linear = likelihood.linear_predictor(data, state)
    given = likelihood.own_given(model, data, state)

    def log_y(values: Array) -> Array:
        return response.log_likelihood(data.y, linear, {**given, name: values})

    score = jax.grad(lambda values: log_y(values).sum())
    # At times it is stiffer, which shortens the steps: far from the mode, long ones all overshoot.
    key, stiffness = random.split(key)
    curvature = response.curvature(name) * jnp.exp(3 * random.uniform(stiffness) ** 4)
    curvature = jnp.maximum(curvature, moves.tuning * abs(score(given[name])) / (2 * LONGEST_STEP))
    working = gaussian_surrogate(key, data, given[name], curvature, log_y, score, moves.tuning)
    values, precision = jnp.where(data.real, jnp.stack(working.less(given[name])[:2]), 0.0)
    return Residuals(values, precision, working.correction)


def centre(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """Moves some of each subject's line into its effects, so that it keeps that in any cluster.

    This is partial centring, which `uncentre` undoes after the allocation.
    """
    effects = model.subject_effects
    assert effects is not None
    centring = effects.centring(key, at.data, at.state.terms[MEAN][effects.name])
    return _shifted(model, at._replace(data=at.data._replace(centring=centring)), 1), NO_INFO


def uncentre(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    at = _shifted(model, at, -1)
    return at._replace(data=at.data._replace(centring=None)), NO_INFO


def _shifted(model: Model, at: Current, sign: int) -> Current:
    data, state, effects = at.data, at.state, model.subject_effects
    assert effects is not None
    coef = take(state.regressions.coef, subjects.by_subject(data, state)[1].labels)
    change = sign * jnp.sum(data.centring * coef[:, None], axis=2)
    own = effects.shifted(state.terms[MEAN][effects.name], change)
    state = state.with_term(MEAN, effects.name, own)
    return at._replace(data=likelihood.with_offset(model, data, state), state=state)
