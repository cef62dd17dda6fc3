"""Switch one slope per cluster on or off, with that slope integrated out.

Alternating between a slope and its scale is a random walk in the scale's logarithm, which can
take thousands of sweeps to wake a covariate that has been shrunk away. This move picks a column,
favouring those that would explain the residuals, and redraws its scale over a wide lattice.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.numerics import lattice, padding, random
from dpm_shrink.samplers.numerics.slots import take, vmap_occupied
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, Regressions, State, Working

RATE = 0.25  # the share of sweeps that try it
SPACING = 2.0  # of the log variance
STRONG = 16.0  # a squared z-score beyond which a column is no more likely to be picked


def jump(key: random.Key, model: Model, data: Data, state: State, working: Working) -> Regressions:
    prior, hyper, fit, design = model.coefficients, data.hyper, state.regressions, data.design
    squares = design**2

    def one(slot: Array) -> tuple[Array, Any]:
        column_key, lay, pick, slope_key, accept = random.split(random.fold(key, slot), 5)
        coef, local = take((fit.coef, fit.local), slot)
        noise = model.response.variance(hyper, fit.noise[slot])
        weight = jnp.where(state.labels == slot, working.weight, 0.0) / noise
        centre = weight @ design / weight.sum()
        spread = jnp.maximum(weight @ squares - weight.sum() * centre**2, 1e-6)

        def appeal(coef: Array, residual: Array) -> Array:
            """Of each slope. The chosen one's is the same before and after the move."""
            pull = (weight * residual) @ design - centre * (weight @ residual) + coef * spread
            found = 1 + jnp.minimum(pull**2 / spread, STRONG) ** 4 / 100
            return padding.only(hyper.real_slopes, found[1:])

        residual = working.target - design @ coef
        before = appeal(coef, residual)
        column = random.categorical(column_key, jnp.log(before))
        # The intercept moves with the slope, so that the fit at the cluster's centre stays.
        at, slope = centre[column + 1], coef[column + 1]
        x, inverse = design[:, column + 1] - at, 1 / hyper.intercept_variance
        precision = weight @ x**2 + at**2 * inverse
        pull = (weight * x) @ residual + at * coef[0] * inverse + slope * precision

        def at_offset(offset: Array) -> tuple[Array, Array]:
            moved, log_prior = prior.rescale_slope(local, column, offset)
            variance = prior.variances(hyper, moved, fit.shared)[column]
            variance *= noise if prior.scaled_by_noise else 1.0
            gain = variance * precision
            # What is left unexplained: what is explained would round away when the noise is tiny.
            left = jnp.where(precision > 0, pull**2 / precision, 0.0) / (1 + gain)
            return log_prior - (left + jnp.log1p(gain)) / 2, variance / (1 + gain)

        offsets = lattice.offsets(lay, lattice.FINE, SPACING, leaps=False)
        log_density, posteriors = jax.vmap(at_offset)(offsets)
        offset, posterior = lattice.choose(pick, log_density, jnp.stack([offsets, posteriors]))
        change = pull * posterior + jnp.sqrt(posterior) * random.normal(slope_key) - slope
        new_coef = coef.at[column + 1].add(change).at[0].add(-at * change)
        after = appeal(new_coef, residual - change * x)
        odds = after[column] * before.sum() / (before[column] * after.sum())
        refused, moved = (
            random.uniform(accept) > odds,
            prior.rescale_slope(local, column, offset)[0],
        )
        return jax.tree.map(lambda a, b: jnp.where(refused, a, b), (coef, local), (new_coef, moved))

    coef, local = vmap_occupied(one, state.count, state.capacity)
    return fit._replace(coef=coef, local=local)
