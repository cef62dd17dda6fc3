"""The steps that update the predictors' terms."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.models.responses.spread import SPREAD
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.metropolis import corrected, correction_key
from dpm_shrink.samplers.core.parts import Model, TermInputs
from dpm_shrink.samplers.core.state import Data, Residuals, State
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves, Stepped, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import take
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP, gaussian_surrogate

from . import joint

# A row's usual information about each further predictor. Any value leaves the chain exact.
CURVATURES = {SPREAD: 2.0, MASS: 0.2}


class _Backfit(NamedTuple):
    """Updates the terms of one predictor in turn, each given the residuals from the others."""

    key: random.Key
    keys: Iterator[random.Key]  # the stream of that key, which the terms share
    predictor: str
    data: Data
    moves: Moves

    def run(self, state: State, terms: Any, residuals: Residuals) -> tuple[State, Array, Info]:
        """Also returns the (rows,) change in the sum of the `terms`."""
        predictor, info, before = self.predictor, NO_INFO, residuals.values
        for number, term in enumerate(terms):
            hyper = self.data.hyper.terms[predictor][term.name]
            key = correction_key(self.key, number)
            inputs = TermInputs(self.keys, key, hyper, self.data, residuals, self.moves)
            updated, values, of_term = term.update(inputs, state.terms[predictor][term.name])
            state, info = state.with_term(predictor, term.name, updated), info | of_term
            residuals = residuals._replace(values=values)
        return state, before - residuals.values, info.named(prefix_of(predictor))


def _of_mean(backfit: _Backfit, model: Model, at: Current, terms: Any) -> Stepped:
    state, change, info = backfit.run(at.state, terms, likelihood.residuals(model, *at))
    return Current(at.data._replace(offset=at.data.offset + change), state, at.working), info


def common_terms(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Update the mean's terms: each alone, then at times jointly with the clusters' deviations."""
    backfit = _Backfit(key, keys := random.stream(key), MEAN, at.data, moves)
    at, of_terms = _of_mean(backfit, model, at, model.common_terms())
    due = random.uniform(next(keys)) < joint.RATE
    state, of_joint = when(due, partial(joint.draw_together, next(keys), model, at), at.state)
    return likelihood.moved_to(model, at, state), of_terms | of_joint


def levels(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Draws the clusters' lines with the subjects' effects summed out.

    With a common line, the joint draw in `common_terms` does so instead.
    """
    state, info = joint.draw_together(key, model, at)
    return likelihood.moved_to(model, at, state), info


def subject_effects(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Update the mean's random effects and their covariance."""
    backfit = _Backfit(key, random.stream(key), MEAN, at.data, moves)
    return _of_mean(backfit, model, at, [model.subject_effects])


def further_predictors(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Update the terms of a spread and of a point mass's log odds, under Gaussian surrogates."""
    info, keys = NO_INFO, random.stream(key)
    for name in model.response.predictors[1:]:
        residuals, key = _surrogate_residuals(next(keys), model, at, name, moves), next(keys)
        backfit = _Backfit(key, random.stream(key), name, at.data, moves)
        update = partial(_beside_effects, backfit) if model.effects_in(name) else backfit.run
        state, change, of_terms = update(at.state, model.terms(name), residuals)
        further = {**at.data.further, name: at.data.further[name] + change}
        at, info = Current(at.data._replace(further=further), state), info | of_terms
    return at, info


def _beside_effects(
    backfit: _Backfit, state: State, terms: Any, residuals: Residuals
) -> tuple[State, Array, Info]:
    """As `backfit.run`, for a smooth term that moves with the subjects' intercepts integrated out.

    Given those, the level or a slope between subjects could hardly move. The intercepts keep their
    standardised values, so the move is reversible under the surrogate if the term's update is.
    """
    (smooth, term), data, predictor = terms, backfit.data, backfit.predictor
    effects = state.terms[predictor][term.name]
    rest = Residuals(residuals.values + term.values(data, effects), residuals.precision)
    standard = term.standardised(data, effects, rest)
    summed_out = rest._replace(swept=term.sweeper(data, effects, rest.precision))
    moved, change, info = backfit.run(state, [smooth], summed_out)
    rest = rest._replace(values=rest.values - change)
    effects = term.restored(data, effects, rest, standard)
    moved = moved.with_term(predictor, term.name, effects)
    before, after = (state, residuals.values), (moved, rest.values - term.values(data, effects))
    key, name = next(backfit.keys), prefix_of(predictor) + smooth.name
    kept, of_move = corrected(key, name, residuals.correction, before, after, itemgetter(1))
    state, left = kept
    state, change, of_effects = backfit.run(state, [term], residuals._replace(values=left))
    return state, residuals.values - left + change, info | of_move | of_effects


def _surrogate_residuals(
    key: random.Key, model: Model, at: Current, name: str, moves: Moves
) -> Residuals:
    """The working residuals of a further predictor, with a score by automatic differentiation.

    While tuning, nothing is corrected: on a long table the first steps would all be refused.
    """
    data, state, response = at.data, at.state, model.response
    linear = likelihood.linear_predictor(data, state)
    given = likelihood.row_parameters(model, data, state)

    def log_y(values: Array) -> Array:
        return response.log_likelihood(data.y, linear, {**given, name: values})

    score = jax.grad(lambda values: log_y(values).sum())
    # At times it is stiffer, which shortens the steps: far from the mode, long ones all overshoot.
    key, stiffness = random.split(key)
    curvature = CURVATURES.get(name, 1.0) * jnp.exp(3 * random.uniform(stiffness) ** 4)
    curvature = jnp.maximum(curvature, moves.tuning * abs(score(given[name])) / (2 * LONGEST_STEP))
    working = gaussian_surrogate(key, data, given[name], curvature, log_y, score, moves.tuning)
    values, precision = jnp.where(data.real, jnp.stack(working.less(given[name])[:2]), 0.0)
    return Residuals(values, precision, working.correction)


def centre(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Moves some of each subject's line into its effects, so that it keeps that in any cluster.

    This is partial centring, which `uncentre` undoes after the allocation.
    """
    term = model.subject_effects
    centring = term.centring(key, at.data, at.state.terms[MEAN][term.name])
    return _shifted(model, at._replace(data=at.data._replace(centring=centring)), 1), NO_INFO


def uncentre(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Undo `centre`, under the new labels."""
    at = _shifted(model, at, -1)
    return at._replace(data=at.data._replace(centring=None)), NO_INFO


def _shifted(model: Model, at: Current, sign: int) -> Current:
    """With `sign` times the centred share of each subject's line added to its effects."""
    data, state, term = at.data, at.state, model.subject_effects
    coef = take(state.regressions.coef, subjects.by_subject(data, state)[1].labels)
    change = sign * jnp.sum(data.centring * coef[:, None], axis=2)
    effects = term.shifted(state.terms[MEAN][term.name], change)
    return likelihood.moved_to(model, at, state.with_term(MEAN, term.name, effects))
