"""A model without clusters."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Weights
from dpm_shrink.models.stored import Components, LogWeights


class OneCluster(Weights):
    def log_weights(self, hyper: None, design: Array, components: int) -> Array:
        if components != 1:
            raise ValueError(f"components is {components}, but this model has one cluster")
        return jnp.zeros(1)

    def predictive(
        self, hyper: None, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        return lambda design: np.zeros(1)
