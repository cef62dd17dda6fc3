"""The variance of normal noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.responses.gaussian import Gaussian
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import sum_occupied, take
from dpm_shrink.samplers.parts import ResponseKernel
from dpm_shrink.samplers.state import Data, Regressions, Seen, State, Working

from .censoring import uncensored, with_tails


@dataclass(frozen=True)
class GaussianKernel(Gaussian, ResponseKernel):
    @property
    def noise_owner(self) -> Literal["local", "shared"]:  # type: ignore[override]
        return "local" if self.per_cluster else "shared"

    def is_fixed(self, data: Data) -> bool:
        return data.known.censored is None

    def log_likelihood(self, seen: Seen, linear: Array, noise: Array, shape: Any) -> Array:
        noise = seen.noise(noise)
        log_density = -0.5 * ((seen.y - linear) ** 2 / noise + jnp.log(2 * jnp.pi * noise))
        return with_tails(seen, linear, noise, log_density)

    def information(self, data: Data, state: State, linear: Array) -> Array:
        return 1 / self._own_noise(data, state)

    def _own_noise(self, data: Data, state: State) -> Array:
        noise = take(state.regressions.noise, state.labels)
        return data.known.noise(self.variance(data.hyper, noise))

    def working(
        self, key: random.Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        y = data.y
        if data.known.censored is not None:
            y = uncensored(key, data.seen(state), linear(), self._own_noise(data, state))
        weight = data.weighted(1 / data.known.noise(jnp.ones_like(y)))
        return state, Working(y, weight, data.known.weights)

    def variance(self, hyper: Hyper, noise: Array) -> Array:
        return hyper.noise_floor + noise

    def log_noise_prior(self, hyper: Hyper, scale: Array, noise: Array) -> Array:
        return -hyper.noise_shape * jnp.log(noise) - scale / noise

    def draw_noise(self, key: random.Key, hyper: Hyper, fit: Regressions) -> Array:
        if not self.per_cluster:
            return fit.noise[0]
        return fit.noise_scale / random.gamma(key, hyper.noise_shape)

    def update_noise(
        self,
        key: random.Key,
        hyper: Hyper,
        fit: Regressions,
        sizes: Array,
        squares: Array,
        count: Array,
    ) -> Regressions:
        noise = fit.noise
        if not self.per_cluster:
            noise, sizes, squares = (
                noise[0],
                sum_occupied(sizes, count),
                sum_occupied(squares, count),
            )

        def log_density(candidate: Array) -> Array:  # the floor breaks conjugacy
            variance = self.variance(hyper, candidate)
            log_y = sizes[..., None] * jnp.log(variance) + squares[..., None] / variance
            return self.log_noise_prior(hyper, fit.noise_scale, candidate) - log_y / 2

        spacing = jax.lax.rsqrt(sizes / 2 + hyper.noise_shape)
        noise = lattice.update_positive(key, noise, log_density, spacing)
        return fit._replace(noise=jnp.broadcast_to(noise, fit.noise.shape))

    def update_scale(
        self, key: random.Key, hyper: Hyper, fit: Regressions, count: Array
    ) -> Regressions:
        if not self.learn_scale:
            return fit
        distinct = count if self.per_cluster else jnp.ones_like(count)
        shape = hyper.noise_scale_shape + distinct * hyper.noise_shape
        rate = hyper.noise_scale_shape / hyper.noise_scale + sum_occupied(1 / fit.noise, distinct)
        return fit._replace(noise_scale=random.gamma(key, shape) / rate)
