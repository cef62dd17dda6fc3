"""The variance of normal or Student noise."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.responses.noise import InverseGammaNoise, NoiseHyper, UnitNoise
from dpm_shrink.samplers.core.parts import NoiseKernel
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import sum_occupied


class UnitNoiseKernel(UnitNoise, NoiseKernel):
    def variance(self, hyper: None, noise: Array) -> Array:
        return noise

    def draw(self, key: random.Key, hyper: None, fit: Regressions) -> Array:
        return fit.noise[0]


class InverseGammaNoiseKernel(InverseGammaNoise, NoiseKernel):
    def variance(self, hyper: NoiseHyper, noise: Array) -> Array:
        return hyper.noise_floor + noise

    def log_prior(self, hyper: NoiseHyper, scale: Array, noise: Array) -> Array:
        return -hyper.noise_shape * jnp.log(noise) - scale / noise

    def draw(self, key: random.Key, hyper: NoiseHyper, fit: Regressions) -> Array:
        if not self.per_cluster:
            return fit.noise[0]
        return fit.noise_scale / random.gamma(key, hyper.noise_shape)

    def update(
        self, key: random.Key, hyper: NoiseHyper, fit: Regressions, sums: Array, count: Array
    ) -> Regressions:
        """On a lattice, since the floor breaks conjugacy."""
        noise, sums = (
            (fit.noise, sums) if self.per_cluster else (fit.noise[0], sum_occupied(sums, count))
        )
        sizes, squares = sums.T

        def log_density(candidate: Array) -> Array:
            variance = self.variance(hyper, candidate)
            log_y = sizes[..., None] * jnp.log(variance) + squares[..., None] / variance
            return self.log_prior(hyper, fit.noise_scale, candidate) - log_y / 2

        spacing = (sizes / 2 + hyper.noise_shape) ** -0.5
        noise = lattice.update_positive(key, noise, log_density, spacing)
        return fit._replace(noise=jnp.broadcast_to(noise, fit.noise.shape))

    def update_scale(
        self, key: random.Key, hyper: NoiseHyper, fit: Regressions, count: Array
    ) -> Regressions:
        if not self.learn_scale:
            return fit
        distinct = count if self.per_cluster else jnp.ones_like(count)
        shape = hyper.noise_scale_shape + distinct * hyper.noise_shape
        rate = hyper.noise_scale_shape / hyper.noise_scale + sum_occupied(1 / fit.noise, distinct)
        return fit._replace(noise_scale=random.gamma(key, shape) / rate)
