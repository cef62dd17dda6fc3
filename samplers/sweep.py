"""The Gibbs sweep of every model but the smooth one, and the state that it starts from."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from dpm_shrink.models.axes import SLOT, map_fields, require_declared
from dpm_shrink.samplers.core.parts import ResponseInputs

from . import tempering
from .core import likelihood, subjects
from .core.nesting import by_component
from .core.parts import Model
from .core.state import Data, State
from .core.steps import EXACT_MOVES, NO_INFO, Current, Info, Moves, Step, Stepped
from .covariates import missing
from .numerics import random
from .regression import clusters, cross_products
from .regression.prior import starting_regressions
from .terms import steps as terms
from .weights.allocation import allocate
from .weights.process import components


def steps(model: Model, data: Data) -> list[Step]:
    """Each leaves the posterior unchanged. docs/algorithm.md describes them by these names."""
    effects, gaps = model.subject_effects is not None, data.missing is not None
    centres = effects and model.weights.mixes
    imputes = gaps and missing.is_conjugate(model, data)
    listed = (
        Step("centre", terms.centre, 11, centres),
        Step("allocate", allocate, 0),
        Step("uncentre", terms.uncentre, 15, centres),
        Step("propose_cells", missing.propose, 9, gaps and not imputes),
        Step("further_predictors", terms.further_predictors, 14, len(model.predictors) > 1),
        Step("noise_shape", model.response.reshape, 16, model.response.reshapes),
        Step("augment", augment, 1),
        Step("impute_cells", missing.impute, 2, imputes),
        Step("common_terms", terms.common_terms, 10, bool(model.common_terms())),
        Step("levels", terms.levels, 12, effects and not model.has_slopes),
        Step("subject_effects", terms.subject_effects, 13, effects),
        Step("split_or_merge", split_or_merge, 2 + imputes),
        Step("regressions", clusters.update, 3 + imputes),
        Step("components", components.update, 17, model.weights.nests),
        Step("covariates", update_covariates, 4 + imputes),
        Step("weights", update_weights, 5 + imputes),
    )
    return [step for step in listed if step.applies]


def sweep(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    moves: Moves = EXACT_MOVES,
    steps_of: Callable[[Model, Data], list[Step]] = steps,
) -> tuple[State, Info]:
    """Run each step once. `steps_of` lets warm-up and tests choose other steps."""
    at, info = Current(likelihood.completed(model, data, state), state), NO_INFO
    for step in steps_of(model, data):
        with jax.named_scope(step.name):
            at, of_step = step.run(random.fold(key, step.stream), model, at, moves)
        info |= of_step
    return at.state, info


def augment(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """Update the response's state, and draw the Gaussian working response for later steps."""
    data, state, _ = at
    linear = likelihood.linear_predictor(data, state)
    given = likelihood.row_parameters(model, data, state)
    inputs = ResponseInputs(key, data, linear, given, moves.tuning)
    latent, working = model.response.working(inputs, state.response)
    return Current(data, state._replace(response=latent), working), NO_INFO


def split_or_merge(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    state, info = model.weights.regroup(key, model, at, moves)
    correction = likelihood.correction_in(model, at.data, state, at.working)
    at = at._replace(working=at.working._replace(correction=correction))
    return likelihood.moved_to(model, at, state), info


def update_covariates(key: random.Key, model: Model, at: Current, _: Moves) -> Stepped:
    covariates = model.covariates.update(key, *subjects.by_subject(at.data, by_component(at.state)))
    return at._replace(state=at.state._replace(covariates=covariates)), NO_INFO


def update_weights(key: random.Key, model: Model, at: Current, _: Moves) -> Stepped:
    weights, info = model.weights.update(key, *subjects.by_subject(at.data, at.state))
    return at._replace(state=at.state._replace(weights=weights)), info


def start(
    model: Model, data: Data, labels: np.ndarray, capacity: int, noise: float, nested: Any = None
) -> State:
    """A state of NumPy arrays with the real rows in clusters 0, 1, ... as (rows,) `labels` say.

    Its parameters are placeholders: run a sweep with `Moves(rows=False)` first. Where
    clusters hold components, each holds one, unless (rows,) `nested` numbers them.
    """
    padded, p, count = data.design.shape[0], data.design.shape[1] - 1, labels.max() + 1
    fit = starting_regressions(model.coefficients, capacity, p, noise)
    if model.response.noise.owner:
        fit = fit._replace(noise_scale=data.hyper.noise.noise_scale)
    both = np.array([labels, labels if nested is None else nested], np.int32)
    labels, nested = np.pad(both, ((0, 0), (0, padded - len(labels))), constant_values=-1)
    values: Any = (
        labels,
        np.int32(count),
        fit,
        model.weights.start(capacity, p),
        model.covariates.start(data, capacity),
        model.response.start(data),
        model.by_term(lambda name, term: term.start(data.hyper.terms[name][term.name], data)),
        None if data.missing is None else data.design,
        cross_products.start(model, data, capacity),
    )
    state = State(*values)._replace(components=nested if model.weights.nests else None)
    require_declared(state)
    real: Any = 1.0 * (np.arange(padded) < data.rows)
    total = np.sum(data.weighted(real))
    return state._replace(ladder=tempering.start(state, model.rungs, float(total)))


def grow(state: State, capacity: int) -> State:
    """The same state with this many slots, which must hold its clusters, as NumPy arrays."""

    def resized(field: Any, values: Any) -> Any:
        if SLOT not in field.axes:
            return values
        return np.take(np.asarray(values), np.arange(capacity), field.axes.index(SLOT), mode="clip")

    sums = state.cross_products and state.cross_products.emptied(capacity)
    return map_fields(resized, state)._replace(cross_products=sums)
