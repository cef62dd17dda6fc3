"""The noise variance of a set of regressions. The state holds each slot's, less the floor."""

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.responses.noise import InverseGammaNoise, NoiseHyper, UnitNoise
from dpm_shrink.samplers.core.parts import NoiseKernel
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import sum_occupied


class UnitNoiseKernel(UnitNoise, NoiseKernel):
    """A variance of 1, which has nothing to sample."""

    def variance(self, hyper: None, noise: Array) -> Array:
        return noise

    def draw(self, key: random.Key, hyper: None, fit: Regressions) -> Array:
        return fit.noise[0]


class InverseGammaNoiseKernel(InverseGammaNoise, NoiseKernel):
    def variance(self, hyper: NoiseHyper, noise: Array) -> Array:
        return hyper.noise_floor + noise

    def log_prior(self, hyper: NoiseHyper, scale: Array, noise: Array) -> Array:
        """Elementwise, the log prior density of log(noise), up to a constant."""
        return -hyper.noise_shape * jnp.log(noise) - scale / noise

    def draw(self, key: random.Key, hyper: NoiseHyper, fit: Regressions) -> Array:
        if not self.per_cluster:
            return fit.noise[0]
        return fit.noise_scale / random.gamma(key, hyper.noise_shape)

    def update(
        self, key: random.Key, hyper: NoiseHyper, fit: Regressions, sums: Array, count: Array
    ) -> Regressions:
        """Draw the noise given `sums`: (slots, 2) each cluster's rows n and squared residuals S.

        The target is IG(noise; a, b) v^(-n/2) exp(-S/2v), where v is the noise plus its floor. The
        floor breaks conjugacy, so it is drawn on a lattice. The slopes' prior must not be scaled by
        the noise.
        """
        noise = fit.noise if self.per_cluster else fit.noise[0]
        sizes, squares = (sums if self.per_cluster else sum_occupied(sums, count)).T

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
        """Given K noises, b is Ga(k + K a, k/m + Σ 1/noise), for a prior of shape k and mean m."""
        if not self.learn_scale:
            return fit
        distinct = count if self.per_cluster else jnp.ones_like(count)
        shape = hyper.noise_scale_shape + distinct * hyper.noise_shape
        rate = hyper.noise_scale_shape / hyper.noise_scale + sum_occupied(1 / fit.noise, distinct)
        return fit._replace(noise_scale=random.gamma(key, shape) / rate)
