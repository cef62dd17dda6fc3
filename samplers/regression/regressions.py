"""The update of a set of Gaussian regressions: the clusters', the gates' or a common line.

It has three stages: the global scales and the noise with the coefficients integrated out, then the
coefficients, and then the prior's other scales. A surrogate's correction follows the second.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.core.metropolis import correction_key, metropolis
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import NO_INFO, Info, blank_info
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import map_occupied, repeat, take

from . import gaussian
from .collapsed import Collapsed
from .prior import RegressionPrior

# A Gaussian surrogate's correction: (slots,) summed over each one's rows, from (slots, 1 + p).
SetCorrection = Callable[[Array], Array] | None


def draw_coefficients(
    key: random.Key, prior: RegressionPrior, fit: Regressions, rows: gaussian.RowSets
) -> tuple[Regressions, Array]:
    """A Gibbs draw of the coefficients, and the (slots, p) slopes divided by their prior sds.

    Those ratios stay accurate where the slopes themselves underflow.
    """

    def one(slot: Array) -> tuple[Array, Array, Array]:
        local, noise = take(fit.local, slot), fit.noise[slot]
        sd, variance = prior.sd(local, fit.shared, noise), prior.variance(noise)
        both = gaussian.draw(random.fold(key, slot), rows.of(slot), sd, variance, rows.buckets).T
        coef, expected = prior.coefficients.unwhiten(fit.shared, both * sd)
        return coef, expected, both[0, 1:]

    coef, expected, standardised = map_occupied(one, rows.count, len(fit.coef))
    return fit._replace(coef=coef, expected=expected), standardised


def update(
    key: random.Key,
    prior: RegressionPrior,
    fit: Regressions,
    rows: gaussian.RowSets,
    correction: SetCorrection = None,
    kept: Array | bool | None = None,
) -> tuple[Regressions, Info]:
    """The three stages. In a `kept` sweep of a wide table, they are run `passes` times.

    σ and ζ are then the slowest to mix. With a correction, or without `kept`, they are run once.
    """
    rows, kernel = rows.gathered(), prior.coefficients

    def one_pass(key: random.Key, before: Regressions) -> tuple[Regressions, Info]:
        collapse_key, coef_key, scales_key = random.split(key, 3)
        fit = Collapsed(prior, before, rows).update(collapse_key)
        (fit, standardised), info = draw_coefficients(coef_key, prior, fit, rows), NO_INFO
        if correction is not None:
            gain = correction(fit.coef) - correction(before.coef)
            fit, info = _corrected(key, before, fit, gain, rows.count)
            # A slope that has underflowed, or only pads, has no bearing on y: its new draw serves.
            sds = prior.sds(fit)[:, 1:]
            bearing = padding.only(prior.hyper.real_slopes, sds > 1e-100, False)
            standardised = jnp.where(bearing, fit.coef[:, 1:] / sds, standardised)
        fit, of_scales = kernel.update(scales_key, prior.hyper, fit, standardised, rows.count)
        return fit, info | of_scales

    wide = gaussian.row_buckets(*rows.of(jnp.int32(0)).design.shape)
    if kept is None or correction is not None or not wide or kernel.passes == 1:
        return one_pass(key, fit)
    traced_once = jax.jit(one_pass)

    def next_pass(number: Array, at: tuple[Regressions, Info]) -> tuple[Regressions, Info]:
        fit, info = traced_once(random.fold(key, number), at[0])
        return fit, at[1] | info

    start = fit, blank_info(traced_once, key, fit)
    return repeat(jnp.where(kept, kernel.passes, 1), kernel.passes, next_pass, start)


def _corrected(
    key: random.Key, before: Regressions, after: Regressions, gain: Array, count: Array
) -> tuple[Regressions, Info]:
    """The surrogate's Metropolis correction: each regression's log ratio is its (slots,) `gain`.

    If a shared scale has moved, they are accepted or refused together, on the sum of the gains.
    """
    each_key, shared_key = random.fold(key, 3), random.fold(key, 4)  # after those of `one_pass`
    moved = jax.tree.map(lambda old, new: jnp.any(old != new), before.shared, after.shared)
    together = jnp.any(jnp.array([False, *jax.tree.leaves(moved)]))
    of_all = metropolis(correction_key(shared_key), jnp.where(together, gain.sum(), 0.0))
    of_each = metropolis(correction_key(each_key), jnp.where(together, 0.0, gain))
    after = of_all.pick(before, after)
    both: Any = ((one.coef, one.expected, one.local) for one in (before, after))
    coef, expected, local = of_each.pick(*both)
    counts = of_all.counts(together) + of_each.counts(~together & (jnp.arange(len(gain)) < count))
    info = Info({"coefficients_correction": counts})
    return after._replace(coef=coef, expected=expected, local=local), info
