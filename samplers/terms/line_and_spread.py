"""A common line and a spread's coefficients, moved together.

Under skewed noise the data fix the peak, which lies below the mean by a multiple of the spread. So
neither can go far while the other is held. The move is a Metropolis-adjusted Langevin step, whose
metric is the rows' information about location and scale (Girolami and Calderhead 2011).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.program import MEAN
from dpm_shrink.models.responses.spread import SPREAD
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.steps import Current, Info, Moves
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.regression import joint, ridge

from .trends import shapes_of

STEPS = 2
MOST_COLUMNS = 16
MEMORY = 0.0, 0.9  # the range of a proposal's correlation with the present place


class _Place(NamedTuple):
    standard: Array  # the line's coefficients and then the spread's, in units of their prior sds
    log_density: Array
    nearby: ridge.Normal  # Newton's approximation of the posterior, from here

    def whitened(self, standard: Array) -> Array:
        return standard @ self.nearby.factor - self.nearby.half

    def log_proposal(self, other: "_Place", memory: Array) -> Array:
        gap = self.whitened(other.standard) - memory * self.whitened(self.standard)
        return self.nearby.log_root_det() - gap @ gap / (2 - 2 * memory**2)


def applies(model: Model) -> bool:
    return model.has_slopes and model.response.reshapes and SPREAD in model.response.predictors


def update(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    data, state, _ = at
    (line,), (trends,) = (own for own in model.terms() if own.has_slopes), model.terms(SPREAD)
    own, scale = state.terms[SPREAD][trends.name], data.hyper.terms[SPREAD][trends.name].scale
    variances = joint.slope_variances(model, data, state)
    columns = joint.ranked(data, variances, MOST_COLUMNS)
    hyper = data.hyper.terms[MEAN][line.name]
    block = line.traded(key, hyper, data, state.terms[MEAN][line.name], columns)
    assert block is not None
    per_sd = jnp.where(variances > 0, lax.rsqrt(variances), 0.0)  # some may be held at 0
    slopes = (likelihood.common_line(model, data, state) * per_sd)[columns]
    first = jnp.append(slopes, own.trend_coef / scale)

    real = padding.with_intercept(data.layout.real_slopes)
    places = padding.places_after(None if real is None else real[columns], len(own.trend_coef))
    moving = True if real is None else jnp.append(real[columns], jnp.ones_like(own.trend_coef) > 0)
    of_line = (data.design * jnp.sqrt(variances))[:, columns].T
    basis = jnp.vstack([of_line, scale * shapes_of(data, own.trend_shape)])
    of_spread = jnp.arange(len(first)) >= len(columns)
    which = jnp.stack([~of_spread, of_spread])
    given = likelihood.own_given(model, data, state)
    present = jnp.stack([likelihood.linear_predictor(data, state), given[SPREAD]])

    def change(standard: Array) -> Array:
        """(2, rows) of the mean and of the spread."""
        return which * (standard - first) @ basis

    def log_y(both: Array) -> Array:
        each = model.response.log_likelihood(data.y, both[0], {**given, SPREAD: both[1]})
        return jnp.sum(data.weighted(each), where=data.real)

    def measured(standard: Array) -> _Place:
        value, scores = jax.value_and_grad(log_y)(both := present + change(standard))
        scores = jnp.where(data.real, scores, 0.0)
        # In units of its own scale, each row has the same information, unless it has none.
        units = jnp.stack([jnp.exp(-both[1]) * lax.rsqrt(given["noise"]), jnp.ones_like(data.y)])
        told = scores[1] != 0
        information = (scores / units) @ (scores / units).T / jnp.maximum(told.sum(), 1)
        scaled = basis * jnp.where(of_spread[:, None], told, told * units[0])
        gram = scaled @ scaled.T * (which.T @ information @ which)
        score = jnp.sum(which * (scores @ basis.T), axis=0) + gram @ standard
        return _Place(standard, value - standard @ standard / 2, ridge.Normal.given(gram, score))

    def step(number: Array, carry: tuple[_Place, Array]) -> Any:
        (old, counts), (size, draw, accept) = carry, random.split(random.fold(key, number), 3)
        memory = MEMORY[0] + (MEMORY[1] - MEMORY[0]) * random.uniform(size)
        normal = jnp.sqrt(1 - memory**2) * random.normal(draw, first.shape, places) * moving
        proposed = old.nearby.at(memory * old.whitened(old.standard) + normal)
        new = measured(jnp.where(number == 0, first * moving, proposed))
        gain = new.log_density - old.log_density
        gain += new.log_proposal(old, memory) - old.log_proposal(new, memory)
        decision = metropolis(accept, jnp.where(number == 0, jnp.inf, gain))
        return decision.pick(old, new), counts + decision.counts(number > 0)

    # Step 0 only measures the present place, so that `measured` is compiled once.
    nowhere = _Place(first, jnp.zeros(()), ridge.Normal(jnp.eye(len(first)), 0 * first))
    start = nowhere, jnp.zeros(3, jnp.int32)
    last, counts = lax.fori_loop(0, STEPS + 1, step, start)
    standard = jnp.where(moving & jnp.asarray(moves.spread), last.standard, first)
    slopes, coef = jnp.split(standard, [len(columns)])
    state = state.with_term(MEAN, line.name, block.put(slopes))
    state = state.with_term(SPREAD, trends.name, own._replace(trend_coef=scale * coef))
    of_mean, spread = change(standard)
    further = {**data.further, SPREAD: data.further[SPREAD] + spread}
    data = data._replace(offset=data.offset + of_mean, further=further)
    return Current(data, state, at.working), Info({"line_and_spread": counts})
