"""The launch state of a split: a few rounds of EM for two regressions behind one gate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import each
from dpm_shrink.samplers.regression import logistic, ridge
from dpm_shrink.samplers.regression.joint import in_columns

ROUNDS = 7
SLOPE_SD, GATE_SD = 10.0, 4.0  # of the ridge penalties
# Starts: a threshold in one column, the residual's sign, its sign times a column's, its size.
KINDS = 0.55, 0.2, 0.2, 0.05
CERTAIN = 15.0  # the largest log odds


class Launch(NamedTuple):
    logits: Array  # (subjects,) log odds of leaving
    gate: Array  # (k,) the gate's coefficients
    gap: Array  # (k,) the difference between the two regressions' coefficients


def real_columns(data: Data, columns: Array) -> Array:
    """How many of the (k, rows) `columns` are real, and not padding."""
    return jnp.minimum(len(columns), 1 + padding.count(data.layout.real_slopes, len(columns)))


def regress(columns: Array, working: Working, share: Array) -> tuple[Array, Array, Array]:
    """A ridge fit: (rows,) residuals, their weighted sum of squares, and (k,) coefficients.

    `columns` is (k, rows), and the (rows,) `share` multiplies each row's weight.
    """
    weight = share * working.weight
    found = ridge.fit(SLOPE_SD * columns, weight, weight * working.target)
    coef = SLOPE_SD * found.at(0.0)
    residual = working.target - coef @ columns
    return residual, weight @ residual**2, coef


def rows_to_fit(
    model: Model, data: Data, state: State, working: Working, columns: Array, member: Array
) -> tuple[Array, Working]:
    """The (k, rows) design and the working response, with any subjects' effects summed out.

    `columns` is (k,) positions in the design, and `member` is a (rows,) mask of the two groups.
    """
    design, effects = in_columns(data.design, columns).T, model.subject_effects
    if effects is None:
        return design, working
    weight, own = jnp.where(data.real, working.weight, 0.0), state.terms[MEAN][effects.name]

    def freed(noise: Array | float, flat: bool) -> tuple[Array, Working]:
        both = jnp.vstack([design, working.target])
        both, _ = effects.decorrelated(data, own, weight / noise, both, flat)
        return both[:-1], working._replace(target=both[-1])

    if model.response.noise.owner is None:
        return freed(1.0, False)
    # The groups' own noises differ between the split state and the merged one.
    within, visits = regress(*freed(1.0, True), member)[1], subjects.totals(data, 1.0 * data.real)
    spare = data.weighted(member).sum() * (1 - jnp.minimum(visits, effects.width).sum() / data.rows)
    return freed((within + 1e-3) / (spare + 1e-3), False)


def fitted(
    key: random.Key,
    data: Data,
    columns: Array,
    gate_columns: Array,
    working: Working,
    inside: Array,
    own_noise: bool,
) -> Launch:
    """The launch state for the subjects that are `inside`, a (subjects,) mask.

    `columns` is (k, rows) and `gate_columns` (k, subjects). The first of each is the intercept's.
    """
    kind_key, column_key, row_key, side_key = random.split(key, 4)
    member = subjects.by_row(data, inside, False)
    residual, squares, _ = regress(columns, working, member)
    x = columns[1 + random.below(column_key, real_columns(data, columns) - 1)]
    above = jnp.sum(x > x[random.any_of(row_key, member, 3)][:, None], axis=0) > 1  # their median
    small = working.weight * residual**2 * member.sum() < 0.3 * squares
    starts = jnp.stack([above, residual > 0, (residual > 0) == above, small])
    start = starts[random.categorical(kind_key, jnp.log(jnp.array(KINDS)))]
    least = 1e-3 * squares / (member.sum() + 1) + 1e-300

    def refine(_: int, at: Launch) -> Launch:
        leaving = jax.nn.sigmoid(at.logits)
        shares = member * jnp.stack([data.row_data.by_row(own) for own in (1 - leaving, leaving)])
        residuals, sums, coef = each(lambda share: regress(columns, working, share), shares)
        noise = (sums + least) / (data.weighted(shares).sum(1) + 1e-3) if own_noise else jnp.ones(2)
        weight, target = logistic.newton_weights(at.gate @ gate_columns, leaving)
        found = ridge.fit(GATE_SD * gate_columns, inside * weight, inside * target)
        gate = GATE_SD * found.at(0.0)
        costs = working.weight * residuals**2 / noise[:, None]
        costs += data.weighted(jnp.log(noise)[:, None])
        gain = subjects.totals(data, costs[0] - costs[1]) / 2
        return Launch(gate @ gate_columns + gain, gate, coef[1] - coef[0])

    zeros, first = jnp.zeros(len(columns)), subjects.totals(data, jnp.where(start, 6.0, -6.0))
    found = lax.fori_loop(0, ROUNDS, refine, Launch(first, zeros, zeros))
    side = jnp.where(random.uniform(side_key) < 0.5, 1, -1)
    return found._replace(logits=side * jnp.clip(found.logits, -CERTAIN, CERTAIN))
