"""A spread and a point mass. Each reweights the rows, and hands them to the inner kernel."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import PartState
from dpm_shrink.models.responses.extended import Extended
from dpm_shrink.models.responses.point_mass import MASS, PointMass
from dpm_shrink.models.responses.spread import SPREAD, Spread
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseInputs, ResponseKernel
from dpm_shrink.samplers.core.state import Working
from dpm_shrink.samplers.numerics import random

ABSENT = 1e-20  # the power of a row at the point: nothing to rounding, yet it has a logarithm


@dataclass(frozen=True)
class ExtendedKernel(Extended, ResponseKernel):
    inherits = Extended.inherits + " reshapes reshape start given record augments"
    inner: ResponseKernel


class SpreadKernel(Spread, ExtendedKernel):
    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return self.inner.log_likelihood(y, linear, self.scaled(linear, given))

    def working(self, inputs: ResponseInputs, latent: PartState) -> tuple[PartState, Working]:
        """A row whose scatter is multiplied by exp t has its precision multiplied by exp(-2t)."""
        _, data, linear, given, _ = inputs
        precisions = 1 if data.row_data.precisions is None else data.row_data.precisions
        rows = data.row_data._replace(precisions=jnp.exp(-2 * given[SPREAD]) * precisions)
        data, given = data._replace(row_data=rows), self.scaled(linear, given)
        return self.inner.working(inputs._replace(data=data, given=given), latent)


class PointMassKernel(PointMass, ExtendedKernel):
    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return self.with_point(y, given, self.inner.log_likelihood(y, linear, given))

    def working(self, inputs: ResponseInputs, latent: PartState) -> tuple[PartState, Working]:
        """Rows at the point are given almost no weight, as they say nothing of the mean.

        A count's zero belongs to the point with the odds exp(given[MASS]) / P(inner count = 0), and
        that is drawn first.
        """
        key, data, linear, given, _ = inputs
        (coin, rest), held = random.split(key), data.y == given["point"]
        if self.discrete:
            odds = jnp.exp(self.inner.log_likelihood(data.y, linear, given) - given[MASS])
            held &= random.uniform(coin, held.shape) * (1 + odds) < 1
        rows = data.row_data._replace(weights=data.weighted(jnp.where(held, ABSENT, 1.0)))
        inputs = inputs._replace(key=rest, data=data._replace(row_data=rows))
        return self.inner.working(inputs, latent)
