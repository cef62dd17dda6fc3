"""Counts and binary responses. No cost grows with the size of a count."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import ROW
from dpm_shrink.models.responses.binomial import Bernoulli, Binomial
from dpm_shrink.models.responses.counts import Counts, Poisson
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseInputs
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.regression import logistic

from .tuning import FARTHEST, SurrogateKernel


class Surrogate(NamedTuple):
    """The state of a count's kernel."""

    curvature: Annotated[Any, ROW]  # 0 before the first sweep
    dispersion: Any = None  # a negative binomial's


class CountKernel(Counts, SurrogateKernel):
    def start(self, data: Data) -> Surrogate:
        return Surrogate(None if self.augments(data) else np.zeros(len(data.y)))

    def log_varying(self, y: Array, linear: Array, given: Given) -> Array:
        return self.log_kernel(y, linear, given)

    def working(self, inputs: ResponseInputs, latent: Surrogate) -> tuple[Surrogate, Working]:
        """While tuning, a predictor far above every row's estimate is first pulled back."""
        _, data, linear, given, tuning = inputs
        alone = self.linearised(data.y, given.get("trials"), jnp)
        highest = jnp.max(alone, where=data.real, initial=0.0) + FARTHEST
        present = jnp.where(tuning, jnp.minimum(linear, highest), linear)
        return self.surrogate(inputs._replace(linear=present), latent, alone)


class BinomialKernel(Binomial, CountKernel):
    """Always under the surrogate, as PG(trials, ·) variables mix slowly for many trials."""


class PoissonKernel(Poisson, CountKernel):
    """A Poisson likelihood is no mixture of normals."""


class BernoulliKernel(Bernoulli, BinomialKernel):
    """Pólya-gamma variables make it exactly Gaussian.

    A row of weight w would need PG(w, ·), so with weights it takes the counts' surrogate.
    """

    def augments(self, data: Data) -> bool:
        return data.row_data.weights is None

    def working(self, inputs: ResponseInputs, latent: Surrogate) -> tuple[Surrogate, Working]:
        if self.augments(inputs.data):
            return latent, logistic.augmented(inputs.key, inputs.data.y, inputs.linear)
        return super().working(inputs, latent)
