"""The step that updates the clusters' regressions and their noise."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.core.likelihood import cluster_lines
from dpm_shrink.samplers.core.metropolis import correction_key, metropolis
from dpm_shrink.samplers.core.parts import Model, SlopeScaleMove
from dpm_shrink.samplers.core.state import Data, Regressions, State, Working
from dpm_shrink.samplers.core.steps import Current, Info, Moves, Stepped, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import is_long, sum_by_label, take

from . import cross_products, regressions, slope_jump
from .noise import InverseGammaNoiseKernel
from .prior import RegressionPrior
from .rows import cluster_rows


def update(key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
    """The update of regressions.py, at times a slope jump, and then the noise and its prior's
    scale.
    """
    set_key, coin, jump_key, noise_key, scale_key = random.split(key, 5)
    data, state, working = at.data, at.state, at.working.less(at.data.offset)
    prior, kernel, count = RegressionPrior.of_clusters(model, data), model.coefficients, state.count
    design, target = kernel.whiten(state.regressions.shared, data.design, working.target)
    if state.cross_products is not None and is_long(len(target)):
        kept, sets = cross_products.updated(design, working, state)
        state = state._replace(cross_products=kept)
    else:
        sets = cluster_rows(design, working._replace(target=target), state).gathered()
    correction = _by_cluster(data, state, working)
    fit, info = regressions.update(set_key, prior, state.regressions, sets, correction, moves.kept)

    def jump() -> tuple[Regressions, Info]:
        grams = sets.grams if is_long(len(target)) else None
        given = Current(data, state._replace(regressions=fit), working)
        new, info = slope_jump.jump(jump_key, prior, given, grams)
        if correction is None:
            return new, info
        decision = metropolis(correction_key(coin), correction(new.coef) - correction(fit.coef))
        coef, local = decision.pick((fit.coef, fit.local), (new.coef, new.local))
        info |= decision.info("slope_jump_correction", jnp.arange(state.capacity) < count)
        return new._replace(coef=coef, local=local), info

    if isinstance(kernel, SlopeScaleMove):
        fit, of_jump = when(random.uniform(coin) < slope_jump.RATE, jump, fit)
        info |= of_jump
    if isinstance(noise := prior.noise, InverseGammaNoiseKernel):
        if not kernel.scaled_by_noise:  # else the collapsed update drew it, nearly independently
            residual = working.target - cluster_lines(data, state._replace(regressions=fit))
            squares = jnp.where(data.real, working.weight * residual**2, 0)
            squares = sum_by_label(squares, state.labels, state.capacity)
            sums = jnp.column_stack([sets.masses, squares])
            fit = noise.update(noise_key, prior.noise_hyper, fit, sums, count)
        fit = noise.update_scale(scale_key, prior.noise_hyper, fit, count)
    return at._replace(state=state._replace(regressions=fit)), info


def _by_cluster(data: Data, state: State, working: Working) -> regressions.SetCorrection:
    """The surrogate's correction as a function of (slots, 1 + p) coefficients, summed by slot."""
    if (by_row := working.correction) is None:
        return None

    def correction(coef: Array) -> Array:
        residual = working.target - jnp.sum(data.design * take(coef, state.labels), axis=1)
        return sum_by_label(by_row(residual), state.labels, state.capacity)

    return correction
