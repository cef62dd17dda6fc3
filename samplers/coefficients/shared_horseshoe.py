"""The shared horseshoe's scales: γ² per cluster, ζ² and κ² for all."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.coefficients.shared_horseshoe import SharedHorseshoe
from dpm_shrink.models.hyper import Hyper
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import sum_occupied, take, vmap_occupied
from dpm_shrink.samplers.state import Regressions

from .horseshoe import START_GLOBAL, HorseshoeKernel, Scales, log_half_cauchy, rescale_one


@dataclass(frozen=True)
class SharedHorseshoeKernel(SharedHorseshoe, HorseshoeKernel):
    owner = "shared"
    passes = 1

    @property
    def collapse_rate(self) -> float:  # type: ignore[override]
        return 0.5 if self.scaled_by_noise else 0.2  # if scaled, the noise has no other update

    @property
    def searches(self) -> bool:  # type: ignore[override]
        """With no ζ or σ of its own, a cluster has no way out through a dense or a noisy fit."""
        return self.scaled_by_noise and not self.regularised

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        shared: Any = (np.float64(START_GLOBAL), np.ones(p))
        return np.ones((capacity, p)), Scales(*shared)

    def draw_local(self, key: random.Key, hyper: Hyper, p: int) -> Any:
        return random.half_cauchy(key, (p,)) ** 2

    def draw_shared(self, key: random.Key, hyper: Hyper, p: int) -> Scales:
        return super().draw_local(key, hyper, p)

    def variances(self, hyper: Hyper, local: Any, shared: Any) -> Array:
        return self.capped(hyper, shared.overall * shared.each * local)

    def rescale_slope(self, local: Any, column: Array, offset: Array) -> tuple[Any, Array]:
        return rescale_one(local, column, offset)

    def update(
        self, key: random.Key, hyper: Hyper, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Any, Any]:
        local_key, step_key, trade_key, feature_key = random.split(key, 4)
        overall, feature = fit.shared
        # Trading κ against the γ at fixed products leaves the slopes' prior alone. Interweaving
        # it with the draw of κ given the slopes frees columns that the data say little about.
        trade = jnp.exp(random.normal(step_key, feature.shape) * 6 / jnp.sqrt(count + 1.0))

        def one(slot: Array) -> tuple[Array, Array, Array]:
            local, slopes = take((fit.local, standardised), slot)
            squares = slopes**2 * self.variances(hyper, local, fit.shared)
            own = random.fold(local_key, slot)
            local = self.update_local(own, hyper, overall * feature, local, squares)
            return local, squares / local, jnp.log((1 + local) / (1 + local / trade))

        local, scaled_squares, gain = vmap_occupied(one, count, len(standardised))
        ratio = log_half_cauchy(feature * trade) - log_half_cauchy(feature)
        ratio += sum_occupied(gain, count) - count / 2 * jnp.log(trade)
        trade = jnp.where(-random.exponential(trade_key, feature.shape) > ratio, 1.0, trade)
        local, shared = local / trade, Scales(overall, feature * trade)
        energy = trade * sum_occupied(scaled_squares, count) / (2 * overall)
        return local, self._update_features(feature_key, hyper, local, shared, energy, count)

    def _update_features(
        self,
        key: random.Key,
        hyper: Hyper,
        local: Array,
        shared: Scales,
        energy: Array,
        count: Array,
    ) -> Scales:
        """κ² given the slopes, through Makalic and Schmidt's (2016) auxiliary variable."""
        mix, draw, accept = random.split(key, 3)
        old = shared.each
        auxiliary = random.exponential(mix, old.shape) / (1 + 1 / old)
        new = (energy + auxiliary) / random.gamma(draw, jnp.full(old.shape, (count + 1) / 2))
        if self.regularised:
            rest = shared.overall * local
            ratio = sum_occupied(self.log_slab_ratio(hyper, rest * new, rest * old), count)
            new = jnp.where(-random.exponential(accept, old.shape) > ratio, old, new)
        return shared._replace(each=new)

    def global_scale(self, local: Any, shared: Any) -> Array:
        return jnp.sqrt(shared.overall)
