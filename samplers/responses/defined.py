"""Any defined response: its parameters by slice sampling, and then a Gaussian surrogate.

The surrogate's score and curvature come from automatic differentiation. Only proposals depend on
them, so where the log density has a kink, differences stand for both.
"""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import OTHER, ROW
from dpm_shrink.models.responses.defined.response import STEP, Defined
from dpm_shrink.models.responses.defined.traits import traits
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel, ResponseInputs
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.stepping_out import stepping_out

from .tuning import FARTHEST, SurrogateKernel


class DefinedState(NamedTuple):
    curvature: Annotated[Any, ROW]  # 0 before the first sweep
    alone: Annotated[Any, ROW]  # the linear predictor that each row suggests by itself
    free: Annotated[Any, OTHER] = None  # the parameters, without their constraints


class DefinedKernel(Defined, SurrogateKernel):
    noise: NoiseKernel

    @property
    def modest(self) -> float:  # type: ignore[override]
        """Without concavity a row's curvature can be anything, so none is capped."""
        return super().modest if traits(self.definition).concave else np.inf

    def start(self, data: Data) -> DefinedState:
        free = traits(self.definition).free if self.shapes else None
        return DefinedState(np.zeros(len(data.y)), self.linearised(data.y), free)

    def record(self, latent: DefinedState) -> dict[str, Array]:
        values = self.definition.constrained(latent.free)[0] if self.shapes else ()
        return dict(zip(self.shapes, values, strict=True))

    def given(self, latent: DefinedState) -> dict[str, Array]:
        return self.record(latent)

    def working(self, inputs: ResponseInputs, latent: Any) -> tuple[DefinedState, Working]:
        key, data, linear, given, tuning = inputs
        slice_key, key = random.split(key)
        alone = jnp.where(data.real, latent.alone, 0.0)
        low, high = alone.min() - FARTHEST, alone.max() + FARTHEST
        present = jnp.where(tuning, jnp.clip(linear, low, high), linear)
        if self.shapes:
            free = self._sliced(slice_key, data, latent.free, present, given)
            latent = latent._replace(free=free)
            given = {**given, **self.given(latent)}
        if not traits(self.definition).smooth:  # each row that crossed a kink would cost a move
            below, above = (self.derivatives(data.y, alone + by, given, jnp)[0] for by in (-1, 1))
            given = {**given, STEP: 1 / jnp.clip(below - above, 1.0, 1e6)}
        return self.surrogate(ResponseInputs(key, data, present, given, tuning), latent, alone)

    def _sliced(self, key: random.Key, data: Data, free: Array, linear: Array, given: Given) -> Any:
        """The unconstrained parameters in turn, from their prior times the likelihood."""
        width_key, key = random.split(key)

        def log_density(free: Array) -> Array:
            values, log_prior = self.definition.constrained(free)
            tried = {**given, **dict(zip(self.shapes, values, strict=True))}
            each = data.weighted(self.log_likelihood(data.y, linear, tried))
            return jnp.sum(each, where=data.real) + log_prior

        # The rows may fix a parameter closely, or leave it as wide as its prior.
        width = 3 * (4 / (4 + data.rows)) ** (random.uniform(width_key) / 2)
        return stepping_out(key, free, log_density, width)
