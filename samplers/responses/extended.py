"""A spread and a point mass. Each hands the inner response's kernel rows of another weight."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.responses.extended import Extended
from dpm_shrink.models.responses.point_mass import MASS, PointMass, log_with_point
from dpm_shrink.models.responses.spread import SPREAD, Spread
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import Model, NoiseKernel, ResponseKernel
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import Info, Moves
from dpm_shrink.samplers.numerics import random

ABSENT = 1e-20  # the power of a row at the point: nothing to rounding, yet it has a logarithm
CURVATURES = {SPREAD: 2.0, MASS: 0.2}


@dataclass(frozen=True)
class ExtendedKernel(Extended, ResponseKernel):
    noise: NoiseKernel
    inner: ResponseKernel

    @property
    def reshapes(self) -> bool:  # type: ignore[override]
        return self.inner.reshapes

    def start(self, data: Data) -> Own:
        return self.inner.start(data)

    def given(self, own: Own) -> dict[str, Array]:
        return self.inner.given(own)

    def record(self, own: Own) -> Own:
        return self.inner.record(own)

    def augments(self, data: Data) -> bool:
        return self.inner.augments(data)

    def reshape(
        self, key: random.Key, model: Model, data: Data, state: State, moves: Moves
    ) -> tuple[State, Info]:
        return self.inner.reshape(key, model, data, state, moves)

    def curvature(self, predictor: str) -> float:
        return CURVATURES[predictor] if predictor == self.adds else self.inner.curvature(predictor)


@dataclass(frozen=True)
class SpreadKernel(Spread, ExtendedKernel):
    noise: NoiseKernel
    inner: ResponseKernel

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return self.inner.log_likelihood(y, linear, self.scaled(linear, given))

    def working(
        self, key: random.Key, data: Data, own: Own, linear: Array, given: Given, tuning: Any
    ) -> tuple[Own, Working]:
        rows, factor = data.row_data, jnp.exp(-2 * given[SPREAD])
        rows = rows._replace(
            precisions=factor * (1 if rows.precisions is None else rows.precisions)
        )
        data, given = data._replace(row_data=rows), self.scaled(linear, given)
        return self.inner.working(key, data, own, linear, given, tuning)


@dataclass(frozen=True)
class PointMassKernel(PointMass, ExtendedKernel):
    noise: NoiseKernel
    inner: ResponseKernel

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        log_inner = self.inner.log_likelihood(y, linear, given)
        return log_with_point(y, given, log_inner, self.discrete, jnp)

    def working(
        self, key: random.Key, data: Data, own: Own, linear: Array, given: Given, tuning: Any
    ) -> tuple[Own, Working]:
        """Of a count's zeros, it first draws which belong to the point."""
        (coin, rest), held = random.split(key), data.y == given["point"]
        if self.discrete:
            odds = jnp.exp(self.inner.log_likelihood(data.y, linear, given) - given[MASS])
            held &= random.uniform(coin, held.shape) * (1 + odds) < 1
        rows = data.row_data._replace(weights=data.weighted(jnp.where(held, ABSENT, 1.0)))
        return self.inner.working(rest, data._replace(row_data=rows), own, linear, given, tuning)
