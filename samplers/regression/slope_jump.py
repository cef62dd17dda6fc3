"""Switch one slope per cluster on or off, with that slope integrated out.

Alternating between a slope and its scale is a random walk in the scale's logarithm, which can
take thousands of sweeps to revive a slope that has been shrunk to zero. This move picks a column,
favouring those that would explain the residuals, and redraws its scale over a wide lattice.

That is a Gibbs step for the column j that was picked. It is picked with chance a_j / Σa, and a_j is
the same afterwards, so the Metropolis-Hastings ratio is (a'_j / Σa') / (a_j / Σa).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import SlopeScaleMove
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import Current, Info
from dpm_shrink.samplers.numerics import lattice, padding, random
from dpm_shrink.samplers.numerics.slots import map_occupied, take

from .gaussian import CANCELLED
from .prior import RegressionPrior

RATE = 0.25  # the share of sweeps that try it
SPACING = 2.0  # of the log variance
STRONG = 16.0  # a squared z-score beyond which a column is no more likely to be picked
MOST_SQUARES = 1e16  # of y, in noise variances, up to which cross-products give exact z-scores


class _Sums(NamedTuple):
    """Over a cluster's rows, weighted by their precision. x is a column less its centre.

    Arrays are (1 + p,).
    """

    centre: Array
    spread: Array  # each column's sum of x²
    scores: Array  # and its sum of x times the residual
    # For one column: its sum of x², its score, and `scores` after its slope gains some amount.
    along: Callable[[Array], tuple[Array, Array, Callable[[Array], Array]]]
    sound: Array  # the columns for which rounding has left enough digits


def _from_rows(design: Array, squares: Array, weight: Array, residual: Array) -> _Sums:
    """`design` and its `squares` are (rows, 1 + p). `weight` and `residual` are (rows,)."""
    centre = weight @ design / weight.sum()

    def scores(residual: Array) -> Array:
        return (weight * residual) @ design - centre * (weight @ residual)

    def along(column: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        x = design[:, column] - centre[column]
        return weight @ x**2, (weight * x) @ residual, lambda gain: scores(residual - gain * x)

    spread = weight @ squares - weight.sum() * centre**2
    return _Sums(centre, spread, scores(residual), along, jnp.ones(len(centre), bool))


def _from_gram(gram: Array, coef: Array) -> _Sums:
    """The same without a pass over the rows, from a (2 + p, 2 + p) `gram` and (1 + p,) `coef`.

    No jump changes `sound`, so refusing a jump because of it keeps detailed balance.
    """
    centre = gram[0] / gram[0, 0]
    centred = (gram - gram[0, :, None] * centre)[:-1]
    spread, scores = jnp.diagonal(centred), centred @ jnp.append(-coef, 1.0)

    def along(column: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        return spread[column], scores[column], lambda gain: scores - gain * centred[column, :-1]

    sound = (spread >= CANCELLED * jnp.diagonal(gram)[:-1]) & (gram[-1, -1] < MOST_SQUARES)
    return _Sums(centre[:-1], spread, scores, along, sound)


def jump(
    key: random.Key, prior: RegressionPrior, at: Current, grams: Array | None
) -> tuple[Regressions, Info]:
    """Try the move in every cluster.

    `grams` are the clusters' (slots, 2 + p, 2 + p) cross-products, if they are known.
    """
    data, state, working = at
    kernel, hyper, fit, design = prior.coefficients, prior.hyper, state.regressions, data.design
    assert isinstance(kernel, SlopeScaleMove)
    squares = design**2

    def one(slot: Array) -> tuple[Any, Array]:
        column_key, lay, pick, slope_key, accept = random.split(random.fold(key, slot), 5)
        coef, local = take((fit.coef, fit.local), slot)
        noise = prior.variance(fit.noise[slot])
        if grams is None:
            weight = jnp.where(state.labels == slot, working.weight, 0.0) / noise
            sums = _from_rows(design, squares, weight, working.target - design @ coef)
        else:
            sums = _from_gram(grams[slot] / noise, coef)
        spread = jnp.maximum(sums.spread, 1e-6)

        def appeal(coef: Array, scores: Array) -> Array:
            """(p,) each slope's a_j, from (1 + p,) arrays. The move keeps the chosen one's."""
            found = 1 + jnp.minimum((scores + coef * spread) ** 2 / spread, STRONG) ** 4 / 100
            return padding.only(hyper.real_slopes, found[1:])

        before = appeal(coef, sums.scores)
        column = random.categorical(column_key, jnp.log(before))
        # The intercept moves with the slope, so that the fit at the cluster's centre stays.
        centre, slope = sums.centre[column + 1], coef[column + 1]
        precision, score, scores_after = sums.along(column + 1)
        precision += centre**2 / prior.intercept_variance
        score += centre * coef[0] / prior.intercept_variance + slope * precision

        def at_offset(offset: Array) -> tuple[Array, Array]:
            moved, log_prior = kernel.rescale_slope(hyper, local, column, offset)
            variance = kernel.variances(hyper, moved, fit.shared)[column]
            variance *= noise if kernel.scaled_by_noise else 1.0
            gain = variance * precision
            # The unexplained squares: with tiny noise, rounding would swamp the explained ones.
            left = jnp.where(precision > 0, score**2 / precision, 0.0) / (1 + gain)
            return log_prior - (left + jnp.log(1 + gain)) / 2, variance / (1 + gain)

        offsets = lattice.offsets(lay, lattice.FINE, SPACING, leaps=False)
        log_density, posteriors = jax.vmap(at_offset)(offsets)
        offset, posterior = lattice.choose(pick, log_density, jnp.stack([offsets, posteriors]))
        change = score * posterior + jnp.sqrt(posterior) * random.normal(slope_key) - slope
        place = jnp.arange(len(coef))
        new_coef = coef + change * ((place == column + 1) - centre * (place == 0))
        after = appeal(new_coef, scores_after(change))
        odds = after[column] * before.sum() / (before[column] * after.sum())
        decision = metropolis(accept, jnp.where(sums.sound[column + 1], jnp.log(odds), -jnp.inf))
        moved = kernel.rescale_slope(hyper, local, column, offset)[0]
        return decision.pick((coef, local), (new_coef, moved)), decision.counts()

    (coef, local), counts = map_occupied(one, state.count, state.capacity)
    return fit._replace(coef=coef, local=local), Info.summed({"slope_jump": counts}, state.count)
