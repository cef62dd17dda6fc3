"""Local scales with any prior, of which only the density and a sampler are known.

Every update is a Gibbs step on a lattice (see numerics/lattice.py), from the prior of the scales
times the normal density of the slopes.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.coefficients.horseshoe import HorseshoeHyper
from dpm_shrink.models.coefficients.local_scale import WithLocalScale
from dpm_shrink.samplers.numerics import lattice, padding, random
from dpm_shrink.samplers.numerics.stepping_out import jax_key

from .horseshoe import HorseshoeKernel, Scales, log_half_cauchy
from .shared_horseshoe import LocalScales, SharedHorseshoeKernel

POINTS, WIDEST = 6, 2.0  # of a lattice, and its largest spacing in a log variance
PACE = 0.4  # of the collapsed move of ζ, which the local scales do not follow


class _AnyLocalScale(WithLocalScale):
    """What replaces the half-Cauchy γ in either horseshoe kernel."""

    def log_local(self, square: Array) -> Array:
        return self.local_scale.log_prior(square)

    def draw_squares(self, key: random.Key, p: int) -> Array:
        keys = jax_key(random.hashed(key, jnp.arange(p)))
        return jnp.clip(jax.vmap(self.local_scale.distribution.sample)(keys) ** 2, 1e-200, 1e200)

    def log_slopes(self, hyper: HorseshoeHyper, variances: Array, squares: Array) -> Array:
        """(..., p) the log density of the slopes, whose squares are given."""
        variances = self.capped(hyper, variances)
        return -(jnp.log(variances) + squares / variances) / 2

    def update_local(
        self, key: random.Key, hyper: HorseshoeHyper, outer: Array, local: Array, squares: Array
    ) -> tuple[Array, dict[str, Array]]:
        """On a lattice, whose spacing varies: a light tail fixes a large slope's scale closely."""
        width_key, lay, pick = random.split(key, 3)
        spacing = jnp.exp(-2 * random.uniform(width_key, local.shape) ** 2)
        spacing *= min(self.local_scale.width, WIDEST)
        tried = local * jnp.exp(lattice.offsets(lay, POINTS, spacing).T)
        log_density = self.log_local(tried) + self.log_slopes(hyper, outer * tried, squares)
        return lattice.choose(pick, log_density.T, tried.T), {}


class LocalScaleKernel(_AnyLocalScale, HorseshoeKernel):
    passes = 1

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        local, usual = super().start(capacity, p)[0], self.local_scale.usual
        return Scales(local.overall / usual, local.each * usual), None

    def draw_local(self, key: random.Key, hyper: HorseshoeHyper, p: int) -> Scales:
        overall, each = random.split(key)
        square = (hyper.global_scale * random.half_cauchy(overall)) ** 2
        return Scales(square, self.draw_squares(each, p))

    def move(
        self, key: random.Key, hyper: HorseshoeHyper, scales: Scales, offset: Array
    ) -> tuple[Scales, Array]:
        overall = scales.overall * jnp.exp(PACE * offset)
        return scales._replace(overall=overall), log_half_cauchy(overall / hyper.global_scale**2)

    def update_cluster(self, key: random.Key, hyper: Any, local: Any, slopes: Array) -> Any:
        """Each γ; then ζ with the γ fixed; then ζ with the products ζγ fixed."""
        real, p = hyper.real_slopes, padding.count(hyper.real_slopes, len(slopes))
        local_key, first, second = random.split(key, 3)
        overall, each = local
        squares = slopes**2 * self.capped(hyper, overall * each)
        each, _ = self.update_local(local_key, hyper, overall, each, squares)

        def factor(key: random.Key, overall: Array, width: float, log_rest: Any) -> Array:
            """What ζ² is multiplied by. `log_rest` gives the other (POINTS, p) log densities."""
            lay, pick = random.split(key)
            tried = jnp.exp(lattice.offsets(lay, POINTS, width / jnp.sqrt(1.0 * p)))
            log_density = log_half_cauchy(overall * tried / hyper.global_scale**2)
            log_density += padding.only(real, log_rest(tried[:, None])).sum(axis=1)
            return lattice.choose(pick, log_density, tried)

        products, width = overall * each, min(self.local_scale.width, WIDEST)
        by = factor(first, overall, WIDEST, lambda t: self.log_slopes(hyper, products * t, squares))
        overall *= by
        by = factor(second, overall, width, lambda t: self.log_local(each / t))
        return Scales(overall * by, padding.only(real, each / by, each)), {}


class SharedLocalScaleKernel(_AnyLocalScale, SharedHorseshoeKernel):
    """ζ and κ stay half-Cauchy."""

    def start(self, capacity: int, p: int) -> tuple[LocalScales, Scales]:
        (local, shared), usual = super().start(capacity, p), self.local_scale.usual
        return LocalScales(local.squares * usual), shared._replace(overall=shared.overall / usual)

    def draw_local(self, key: random.Key, hyper: HorseshoeHyper, p: int) -> LocalScales:
        return LocalScales(self.draw_squares(key, p))

    def log_trade(self, local: Array, trade: Array) -> Array:
        return self.log_local(local / trade) - self.log_local(local) + 0.5 * jnp.log(trade)
