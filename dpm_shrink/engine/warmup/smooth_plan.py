"""What a chain of the smooth model does in each sweep. Only warm-up learns its step sizes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.smooth_mixture import SmoothMixture
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.smooth.density import log_likelihood
from dpm_shrink.samplers.smooth.record import record
from dpm_shrink.samplers.smooth.state import SmoothData, SmoothState
from dpm_shrink.samplers.smooth.sweep import sweep
from dpm_shrink.samplers.tempering import tempered

QUICK, SLOW, SETTLING = 0.4, 0.08, 0.8  # rates of learning, and the share of warm-up at the first


class SmoothPlan(NamedTuple):
    key: Array
    warmup: Array
    thin: Array

    def sweep(
        self, key: random.Key, model: SmoothMixture, data: SmoothData, state: Any, number: Array
    ) -> tuple[SmoothState, Info]:
        rate = jnp.where(number < SETTLING * self.warmup, QUICK, SLOW) * (number < self.warmup)
        if state.ladder is None:
            return sweep(key, model, data, state, rate)

        def on_rung(key: random.Key, inverse: Array, rung: SmoothState) -> tuple[SmoothState, Info]:
            return sweep(key, model, data._replace(inverse_temperature=inverse), rung, rate)

        def height(rung: SmoothState) -> Array:
            return log_likelihood(model, data, rung)

        return tempered(on_rung, height, key, state, number, self.warmup)[:2]

    def record(
        self, key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState
    ) -> tuple[Any, Any]:
        return {}, record(key, model, data, state)
