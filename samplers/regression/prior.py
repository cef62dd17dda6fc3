"""All that is believed of a set of regressions: the prior of their coefficients and their noise."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import PartHyper, PartState
from dpm_shrink.samplers.core.parts import CoefficientKernel, Model, NoiseKernel
from dpm_shrink.samplers.core.state import Data, Regressions
from dpm_shrink.samplers.numerics import random

from .noise import UnitNoiseKernel


def starting_regressions(
    prior: CoefficientKernel, capacity: int, p: int, noise: float = 1.0
) -> Regressions:
    """Placeholders in NumPy, for `capacity` regressions on p covariates."""
    coef = np.zeros((capacity, p + 1))
    values: Any = coef, coef, *prior.start(capacity, p), np.full(capacity, noise), np.float64(noise)
    return Regressions(*values)


class RegressionPrior(NamedTuple):
    """The kernels for a set of regressions, each with its hyperparameters."""

    coefficients: CoefficientKernel
    hyper: PartHyper
    noise: NoiseKernel = UnitNoiseKernel()
    noise_hyper: PartHyper = None

    @staticmethod
    def of_clusters(model: Model, data: Data) -> "RegressionPrior":
        hyper, noise = data.hyper, model.response.noise
        return RegressionPrior(model.coefficients, hyper.coefficients, noise, hyper.noise)

    @property
    def intercept_variance(self) -> Array:
        return self.coefficients.intercept_variance(self.hyper)

    def variance(self, noise: Array) -> Array:
        """The noise variance, elementwise, from its value in the state."""
        return self.noise.variance(self.noise_hyper, noise)

    def sd(self, local: PartState, shared: PartState, noise: Any = 1.0) -> Array:
        """(1 + p,) the prior sds of one regression's coefficients, in the whitened basis."""
        slopes = self.coefficients.variances(self.hyper, local, shared)
        slopes = slopes * self.variance(noise) if self.coefficients.scaled_by_noise else slopes
        return jnp.sqrt(jnp.concatenate([self.intercept_variance[None], slopes]))

    def sds(self, fit: Regressions) -> Array:
        """(slots, 1 + p) the prior sds of all the regressions."""
        return jax.vmap(self.sd, in_axes=(0, None, 0))(fit.local, fit.shared, fit.noise)

    def draw_new(self, key: random.Key, fit: Regressions) -> tuple[Any, ...]:
        """One more regression's `coef`, `expected`, `local` and `noise`."""
        scales_key, noise_key, coef_key = random.split(key, 3)
        prior, columns = self.coefficients, fit.coef.shape[1]
        local = prior.draw_local(scales_key, self.hyper, columns - 1)
        noise = self.noise.draw(noise_key, self.noise_hyper, fit)
        coef = self.sd(local, fit.shared, noise) * random.normal(coef_key, (columns,))
        coef, expected = (prior.unwhiten(fit.shared, white) for white in (coef, jnp.zeros(columns)))
        return coef, expected, local, noise
