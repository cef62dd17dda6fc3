"""A model without clusters."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import Weights
from dpm_shrink.models.stored import Components, LogWeights


@dataclass(frozen=True)
class OneCluster(Weights):
    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        if components != 1:
            raise ValueError(f"components is {components}, but this model has one cluster")
        return jnp.zeros(1)

    def predictive(
        self, hyper: Hyper, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        return lambda design: np.zeros(1)
