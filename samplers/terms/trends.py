"""Trends, by Gibbs steps on one slot at a time with its coefficient integrated out."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models.terms.trends import KINDS, SLOTS, Trends, TrendsHyper, TrendsRecord
from dpm_shrink.samplers.core.metropolis import corrected
from dpm_shrink.samplers.core.parts import TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import put, select

STEPS = 4  # in a sweep. They pick slots at random, and so are reversible together
LEVELLING = 0.3  # the share of them that draw the level instead, if there is one
HELD = 0.3  # and the share of the rest that go to the slots of any unshrunk columns


def shapes_of(data: Data, number: Array) -> Array:
    """(..., rows) the shapes with these numbers."""
    assert data.shapes is not None
    return data.shapes[jnp.divmod(number, len(KINDS))]


@dataclass(frozen=True)
class TrendsKernel(Trends, TermKernel):
    def start(self, hyper: TrendsHyper, data: Data) -> TrendsRecord:
        level = np.float64(0.0) if self.has_level else None
        shape = np.pad(self.held_shapes(data.layout, np), (SLOTS, 0))
        return TrendsRecord(shape, np.zeros(len(shape)), level)

    def values(self, data: Data, own: TrendsRecord) -> Array:
        total = own.trend_coef @ shapes_of(data, own.trend_shape)
        return total if own.level is None else total + own.level

    def update(self, inputs: TermInputs, own: TrendsRecord) -> tuple[TrendsRecord, Array, Info]:
        key, hyper, data = next(inputs.keys), inputs.hyper, inputs.data
        residual, weight, correction, *_ = inputs.residuals
        weighted = inputs.residuals.weighted
        assert data.shapes is not None
        shapes = data.shapes[:, : len(KINDS)].reshape(-1, len(weight))
        if inputs.residuals.swept is None:
            precision = shapes**2 @ weight + hyper.scale**-2
        else:
            precision = jnp.sum(shapes * weighted(shapes), axis=1) + hyper.scale**-2
            weight = weighted(jnp.ones_like(weight))  # which is all that the level needs
        log_prior = series.log(self.chances(hyper, data.layout) * lax.rsqrt(precision))

        def step(number: Array, carry: tuple[TrendsRecord, Array]) -> Any:
            pick, choice, normal_key, coin = random.split(random.fold(key, number), 4)
            (own, residual), slot = carry, random.below(pick, SLOTS)
            if self.unshrunk:
                held = random.uniform(random.fold(pick, 0)) < HELD
                slot = jnp.where(held, SLOTS + random.below(pick, self.unshrunk), slot)
            rest = residual + own.trend_coef[slot] * shapes[own.trend_shape[slot]]
            mean, normal = shapes @ weighted(rest) / precision, random.normal(normal_key)
            shape = random.categorical(choice, log_prior + precision * mean**2 / 2)
            if self.unshrunk:
                shape = jnp.where(held, own.trend_shape[slot], shape)
            coef = mean[shape] + normal * lax.rsqrt(precision[shape])
            moved = TrendsRecord._make((*put(own[:2], slot, (shape, coef)), own.level))
            if own.level is None:
                return moved, rest - coef * shapes[shape]
            total = weight.sum() + 1 / hyper.intercept_variance
            level = weight @ (residual + own.level) / total + normal * lax.rsqrt(total)
            return select(
                random.uniform(coin) < LEVELLING,
                (own._replace(level=level), residual + own.level - level),
                (moved, rest - coef * shapes[shape]),
            )

        after = lax.fori_loop(0, STEPS, step, before := (own, residual))
        after = select(jnp.asarray(inputs.moves.spread | self.has_level), after, before)
        (own, residual), info = corrected(
            inputs.correction_key, "trends", correction, before, after, lambda both: both[1]
        )
        return own, residual, info

    def record(self, own: TrendsRecord) -> TrendsRecord:
        return own
