"""The joint Gibbs draw of the common terms' coefficients and the clusters' deviations from them.

The two are nearly confounded, so that drawing them in turn would mix slowly. With Φ the common
basis, X_j the columns of cluster j, t the working response and W its precision, and all columns
scaled by their prior sds, let L_j L_jᵀ = I + X_jᵀWX_j and C_j = L_j⁻¹X_jᵀW[Φ, t]. Integrating the
deviations out leaves the Schur complement [Φ, t]ᵀW[Φ, t] - Σ C_jᵀC_j, which gives the normal
conditional of the common coefficients. Each cluster's deviation is then drawn given those.

Only the columns with the widest priors take part, which bounds the cost: the prior holds the others
too tightly for them to be confounded. That choice depends on the scales alone, so it is exact.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.metropolis import correction_key
from dpm_shrink.samplers.core.parts import Block, Model
from dpm_shrink.samplers.core.state import Data, Residuals, State, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import map_occupied, placed, take
from dpm_shrink.samplers.regression.gaussian import cholesky_plus_identity, draw_ridge, solve
from dpm_shrink.samplers.regression.prior import RegressionPrior

MOST_COLUMNS = 24  # the cost for each cluster grows with their square
RATE = 0.3  # the share of sweeps with a joint draw, which costs more than the terms' other updates
Move = Callable[[Data, State], tuple[State, Info]]


def exactly(
    key: random.Key, name: str, model: Model, at: Current, move: Move
) -> tuple[State, Info]:
    """Make exact a `move` that integrates out any random effects and uses any Gaussian surrogate.

    The move is given the effects at 0. Each effect then keeps its quantile in its full conditional.
    Were they drawn anew, the surrogate's correction would have to accept all subjects' at once.
    """
    data, state, _ = at

    def residuals(state: State) -> Residuals:
        return likelihood.residuals(model, *likelihood.moved_to(model, at, state))

    if (term := model.subject_effects) is None:
        moved, info = move(data, state)
    else:
        effects = state.terms[MEAN][term.name]
        bare = state.with_term(MEAN, term.name, term.without_effects(effects))
        standard = term.standardised(data, effects, residuals(bare))
        moved, info = move(likelihood.with_offset(model, data, bare), bare)
        effects = term.restored(data, effects, residuals(moved), standard)
        moved = moved.with_term(MEAN, term.name, effects)
    moved, of_correction = likelihood.corrected_regrouping(
        correction_key(key), name, model, at, moved, lambda state: residuals(state).values
    )
    return moved, info | of_correction


def draw_together(key: random.Key, model: Model, at: Current) -> tuple[State, Info]:
    def move(data: Data, state: State) -> tuple[State, Info]:
        return _draw(key, model, data, state, at.working), NO_INFO

    return exactly(key, "joint_draw", model, at, move)


def _widest_columns(model: Model, data: Data, state: State, sds: Array) -> Array:
    """(k,) the intercept's position in the design, then those with the largest prior variances.

    `sds` is the deviations' (slots, 1 + p) prior sds. Padding columns come last.
    """
    if sds.shape[1] <= MOST_COLUMNS:
        return jnp.arange(sds.shape[1])
    occupied = jnp.arange(state.capacity)[:, None] < state.count
    variances = jnp.max(sds**2, axis=0, where=occupied, initial=0.0)
    hyper, terms = data.hyper.terms[MEAN], state.terms[MEAN]
    for term in model.terms():
        variances += term.slope_variances(hyper[term.name], data, terms[term.name])
    variances = padding.only(padding.with_intercept(data.layout.real_slopes), variances, -1.0)
    return lax.top_k(variances.at[0].set(jnp.inf), MOST_COLUMNS)[1]


def _blocks(model: Model, data: Data, state: State, columns: Array) -> dict[str, Block]:
    """By the term's name. A common line comes first, as `_draw` expects its padding there."""
    hyper, terms, blocks = data.hyper.terms[MEAN], state.terms[MEAN], {}
    for term in sorted(model.common_terms(), key=lambda term: not term.has_slopes):
        if block := term.block(hyper[term.name], data, terms[term.name], columns):
            blocks[term.name] = block
    return blocks


def _draw(key: random.Key, model: Model, data: Data, state: State, working: Working) -> State:
    """The draw of the module's docstring, with any random effects integrated out."""
    common_key, cluster_key = random.split(key)
    prior, fit = model.coefficients, state.regressions
    sds = RegressionPrior.of_clusters(model, data).sds(fit)
    columns = _widest_columns(model, data, state, sds)
    blocks = _blocks(model, data, state, columns)

    # The target is the working response less all that this draw leaves as it is.
    target = working.target - data.offset + sum(block.present for block in blocks.values())
    design, target = prior.whiten(fit.shared, data.design, target)
    whitened = prior.whitened(fit.shared, fit.coef)
    target -= jnp.sum(design * take(placed(whitened.T, columns, 0.0).T, state.labels), axis=1)
    precision = working.weight / take(likelihood.noise_variances(model, data, state), state.labels)
    precision, target = jnp.where(data.real, jnp.stack([precision, target]), 0.0)
    stacked = jnp.vstack([design.T[columns], *(block.basis for block in blocks.values()), target])
    if effects := model.subject_effects:
        stacked, _ = effects.decorrelated(data, state.terms[MEAN][effects.name], precision, stacked)
    deviating, common = jnp.split(stacked * jnp.sqrt(precision), [len(columns)])

    def factorised(slot: Array) -> tuple[Array, Array]:
        """L_j, which is (k, k), and C_j, which is (k, common coefficients + 1)."""
        scaled = jnp.where(state.labels == slot, deviating * sds[slot, columns, None], 0.0)
        factor = cholesky_plus_identity(scaled @ scaled.T)
        return factor, solve(factor, scaled @ common.T)

    factors, crosses = map_occupied(factorised, state.count, state.capacity)
    gram = common @ common.T
    # Subtraction leaves the rounding error of the whole, which must not end the factorisation.
    slack = jnp.diag(jnp.diagonal(gram)) * len(gram) * 2.0**-51
    gram += slack - jnp.einsum("jka,jkb->ab", crosses, crosses)
    real = padding.with_intercept(data.layout.real_slopes) if model.has_slopes else None
    places = padding.places_after(take(real, columns), len(gram) - 1 - len(columns))
    standard = draw_ridge(common_key, gram[:-1, :-1], gram[:-1, -1], places)

    def deviation(slot: Array) -> Array:
        half = crosses[slot] @ jnp.append(-standard, 1.0)
        half += random.normal(random.fold(cluster_key, slot), half.shape)
        drawn = solve(factors[slot], half[:, None], True)[:, 0] * sds[slot, columns]
        return prior.unwhiten(fit.shared, placed(whitened[slot], columns, drawn))

    coef = map_occupied(deviation, state.count, state.capacity)
    coef = jnp.where(jnp.arange(state.capacity)[:, None] < state.count, coef, fit.coef)
    for name, block in blocks.items():
        of_block, standard = jnp.split(standard, [len(block.basis)])
        state = state.with_term(MEAN, name, block.put(of_block))
    return state._replace(regressions=fit._replace(coef=coef))
