"""Curves, a surface, a spread or a point mass's log odds in the Gibbs sampler: fixed functions.

Given the working response, any of their coefficients are normal, with precision ΦᵀWΦ + diag(1/g²),
where g is each block's capped scale. A step draws a few neighbours from that. Or else it moves one
block's scale s with the block held in units of g(s), with the ratio of the likelihood times that of
the half-Cauchy prior of log s. Steps are picked at random, and so are reversible together.
"""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.terms.smooth import Smooth, SmoothHyper, SmoothRecord, capped
from dpm_shrink.samplers.core.metropolis import corrected, metropolis
from dpm_shrink.samplers.core.parts import Block, TermInputs, TermKernel
from dpm_shrink.samplers.core.scales import log_half_cauchy, walked_scales
from dpm_shrink.samplers.core.state import Data, Residuals, TermBasis
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import select
from dpm_shrink.samplers.regression.gaussian import draw_ridge

WINDOW, STEPS = 8, 8  # coefficients in a draw, and steps in a sweep
STRETCHING = 0.5  # the share of the steps that move a scale


class Coefficients(NamedTuple):
    coef: Annotated[Any, OTHER]
    scales: Annotated[Any, OTHER]  # of each block


def _sds(hyper: SmoothHyper, basis: TermBasis, scales: Array) -> Array:
    """(functions,) each coefficient's prior sd."""
    return jnp.where(basis.scaled, capped(scales, hyper.slab_scale), basis.scale)[basis.block]


class SmoothKernel(Smooth, TermKernel):
    def start(self, hyper: SmoothHyper, data: Data) -> Coefficients:
        basis = data.bases[self.role]
        return Coefficients(np.zeros(len(basis.block)), np.array(basis.scale))

    def values(self, data: Data, term: Coefficients) -> Array:
        return data.bases[self.role].values @ term.coef

    def update(self, inputs: TermInputs, term: Coefficients) -> tuple[Any, Array, Info]:
        """Take `STEPS` steps, correct them together, and then walk each scale given its block."""
        key, hyper, residuals = next(inputs.keys), inputs.hyper, inputs.residuals
        basis = inputs.data.bases[self.role]

        def step(number: Array, at: tuple[Coefficients, Array]) -> Any:
            coin, first, second = random.split(random.fold(key, number), 3)
            given = hyper, basis, at[0], residuals._replace(values=at[1])
            is_stretch = random.uniform(coin) < STRETCHING
            return select(is_stretch, _stretched(first, *given), _drawn(second, *given))

        after = lax.fori_loop(0, STEPS, step, before := (term, residuals.values))
        after = select(jnp.asarray(inputs.moves.spread | (self.role != "spread")), after, before)
        (term, left), info = corrected(
            inputs.correction_key, "smooth", residuals.correction, before, after, lambda at: at[1]
        )
        member = 1.0 * (basis.block == jnp.arange(len(term.scales))[:, None])
        scales, counts = walked_scales(
            *(next(inputs.keys), term.scales, member @ term.coef**2, member.sum(axis=1)),
            *(basis.scaled, hyper.slab_scale, lambda s: log_half_cauchy(s / basis.scale)),
        )
        return term._replace(scales=scales), left, info | Info({"smooth_scales": counts})

    def block(self, hyper: SmoothHyper, data: Data, term: Coefficients, columns: Array) -> Block:
        basis = data.bases[self.role]
        sds = _sds(hyper, basis, term.scales)

        def put(standard: Array) -> Coefficients:
            return term._replace(coef=standard * sds)

        return Block((basis.values * sds).T, self.values(data, term), put)

    def record(self, term: Coefficients) -> SmoothRecord:
        return SmoothRecord(term.coef)


def _drawn(
    key: random.Key, hyper: Any, basis: TermBasis, term: Coefficients, residuals: Residuals
) -> tuple[Coefficients, Array]:
    """Draw `WINDOW` neighbouring coefficients. Also returns the (rows,) residuals."""
    pick, draw = random.split(key)
    first = jnp.maximum(random.below(pick, basis.used + WINDOW // 2) - WINDOW // 2, 0)
    whole = basis.values.T, _sds(hyper, basis, term.scales), term.coef
    functions, sds, coef = (lax.dynamic_slice_in_dim(part, first, WINDOW) for part in whole)
    rest, functions = residuals.values + coef @ functions, functions * sds[:, None]
    weighted = residuals.weighted(functions)
    standard = draw_ridge(draw, weighted @ functions.T, weighted @ rest)
    coef = lax.dynamic_update_slice_in_dim(term.coef, standard * sds, first, 0)
    return term._replace(coef=coef), rest - standard @ functions


def _stretched(
    key: random.Key, hyper: Any, basis: TermBasis, term: Coefficients, residuals: Residuals
) -> tuple[Coefficients, Array]:
    """Rescale one block along with its scale. Also returns the (rows,) residuals."""
    pick, move, accept = random.split(key, 3)
    block = random.any_of(pick, basis.scaled)
    before = term.scales[block]
    after = before * jnp.exp(basis.scaled[block] * random.normal(move))
    growth = capped(after, hyper.slab_scale) / capped(before, hyper.slab_scale) - 1
    change = growth * term.coef * (basis.block == block)
    added = basis.values @ change
    priors = log_half_cauchy(jnp.stack([before, after]) / basis.scale[block])
    log_ratio = residuals.weighted(added) @ (residuals.values - added / 2) + priors[1] - priors[0]
    scales = jnp.where(jnp.arange(len(term.scales)) == block, after, term.scales)
    moved = Coefficients(term.coef + change, scales), residuals.values - added
    return metropolis(accept, log_ratio).pick((term, residuals.values), moved)
