"""Each subject's random intercept.

It is nearly confounded with whatever else moves a subject's level: its cluster, and every
coefficient. So moves on those take it along.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.samplers import subjects
from dpm_shrink.samplers.coefficients.regressions import offset, residuals, row_means
from dpm_shrink.samplers.correction import corrected, either
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import take
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, State, Working

POINTS = 8  # of the lattice for their log sd


class Intercepts(NamedTuple):
    values: Array  # (padded subjects,)
    sd: Array


def start(model: Model, data: Data) -> Any:
    if not model.subject_intercept or data.known.subjects is None:
        return None
    values: Any = np.zeros(len(data.known.subjects.first)), data.hyper.subject_scale / 4
    return Intercepts(*values)


def centred(key: random.Key, model: Model, data: Data, state: State) -> tuple[Data, State]:
    """With a random share of each subject's level moved from its cluster into its intercept.

    A subject then keeps that share when it changes cluster. All of it is best where its rows fix
    its level, and none where they do not.
    """
    if state.intercepts is None:
        return data, state
    own = subjects.by_subject(data, state)[0]
    share = jnp.clip(1.6 * random.uniform(key, own.y.shape) - 0.3, 0, 1)
    return _shifted(model, data._replace(centring=share[:, None] * own.design), state, 1)


def uncentred(model: Model, data: Data, state: State) -> tuple[Data, State]:
    if state.intercepts is None:
        return data, state
    data, state = _shifted(model, data, state, -1)
    return data._replace(centring=None), state


def _shifted(model: Model, data: Data, state: State, sign: int) -> tuple[Data, State]:
    coef = take(state.regressions.coef, subjects.by_subject(data, state)[1].labels)
    state = _with(state, state.intercepts.values + sign * jnp.sum(data.centring * coef, axis=1))
    return data._replace(offset=offset(model, data, state)), state


def _with(state: State, values: Array) -> State:
    return state._replace(intercepts=state.intercepts._replace(values=values))


def _evidence(model: Model, data: Data, state: State, working: Working) -> tuple[Array, Array]:
    """Each subject's precision and pull, from its rows."""
    noise = take(model.response.variance(data.hyper, state.regressions.noise), state.labels)
    rest = residuals(model, data, working, _with(state, 0 * state.intercepts.values))
    weight = working.weight / noise
    return subjects.totals(data, weight), subjects.totals(data, weight * rest)


def _conditional(model: Model, data: Data, state: State, working: Working) -> tuple[Array, Array]:
    """The intercepts' means and sds."""
    precision, pull = _evidence(model, data, state, working)
    precision += state.intercepts.sd**-2
    return pull / precision, precision**-0.5


def integrated_out(
    model: Model, data: Data, state: State, working: Working, move: Callable[[State], State]
) -> State:
    """After a move that sums over the intercepts, and is given a state with them at 0.

    Each keeps its quantile in its conditional. Were they drawn anew, a correction would have every
    subject to judge at once. `working` is not less anything.
    """
    if state.intercepts is None:
        return move(state)
    mean, sd = _conditional(model, data, state, working)
    standard = (state.intercepts.values - mean) / sd
    state = move(_with(state, 0 * mean))
    mean, sd = _conditional(model, data, state, working)
    return _with(state, mean + sd * standard)


def update(key: random.Key, model: Model, data: Data, state: State, working: Working) -> State:
    """Their sd with them integrated out, and then each of them."""
    width_key, lay, pick, draw_key, accept = random.split(key, 5)

    def rescale(state: State) -> State:
        precision, pull = _evidence(model, data, state, working)
        spacing = (2 / (2 + jnp.sum(precision > 0))) ** (random.uniform(width_key) / 2)
        sds = state.intercepts.sd * jnp.exp(lattice.offsets(lay, POINTS, spacing, leaps=False))
        gain = sds[:, None] ** 2 * precision
        # What is left unexplained, which unlike what is explained does not round away.
        left = jnp.where(precision > 0, pull**2 / precision, 0.0) / (1 + gain)
        log_prior = jnp.log(sds) - (sds / data.hyper.subject_scale) ** 2 / 2
        sd = lattice.choose(pick, log_prior - jnp.sum(left + jnp.log1p(gain), axis=1) / 2, sds)
        return state._replace(intercepts=state.intercepts._replace(sd=sd))

    def residual(state: State) -> Array:
        return residuals(model, data, working, state)

    moved = integrated_out(model, data, state, working, rescale)
    state = corrected(key, working, state, moved, residual)
    mean, sd = _conditional(model, data, state, working)
    drawn = _with(state, mean + sd * random.normal(draw_key, mean.shape))
    if working.misfit is None:
        return drawn
    gain = subjects.totals(data, working.misfit(residual(drawn)) - working.misfit(residual(state)))
    return _with(state, either(accept, gain, state.intercepts.values, drawn.intercepts.values))


def log_occam_factor(model: Model, data: Data, state: State) -> Array | float:
    """Roughly what summing over the intercepts takes off the likelihood."""
    if state.intercepts is None:
        return 0.0
    each = data.weighted(model.response.information(data, state, row_means(data, state)))
    return -jnp.log1p(state.intercepts.sd**2 * subjects.totals(data, each)).sum() / 2


def record(state: State) -> dict[str, Array]:
    if state.intercepts is None:
        return {}
    return {"subject_intercepts": state.intercepts.values, "subject_sd": state.intercepts.sd}
