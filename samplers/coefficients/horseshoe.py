"""The horseshoe's scales. The state holds their squares."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.coefficients.horseshoe import Horseshoe
from dpm_shrink.models.hyper import Hyper
from dpm_shrink.samplers.numerics import padding, random, series
from dpm_shrink.samplers.numerics.slots import take, vmap_occupied
from dpm_shrink.samplers.parts import CoefficientKernel
from dpm_shrink.samplers.state import Regressions

START_GLOBAL = 0.01
TAIL = 2 / np.pi
THRESHOLDS = (-1.2, 0.3)  # the range of the log of `move`'s threshold where ζ is 1/p
DRIFT = 0.3  # the power of ζ by which that threshold, and the products above it, move


class Scales(NamedTuple):
    overall: Array  # ζ²
    each: Array  # (p,) γ² of a cluster, or κ² of all


def log_half_cauchy(square: Array) -> Array:
    """The density of log s² for a standard half-Cauchy s, up to a constant."""
    return 0.5 * jnp.log(square) - jnp.log1p(square)


def rescale_one(squares: Array, column: Array, offset: Array) -> tuple[Array, Array]:
    square = squares[column] * jnp.exp(offset)
    return jnp.where(jnp.arange(len(squares)) == column, square, squares), log_half_cauchy(square)


def reflect_local(key: random.Key, square: Array, energy: Array) -> Array:
    """An overrelaxed slice step for γ², where the slope contributes exp(-energy / γ²) / γ.

    In t = log(1 + 1/γ²) the density falls monotonically, so a slice is an interval from 0, and
    reflecting t in it has a closed form.
    """
    return energy * (1 + 1 / square) / random.exponential(key, square.shape)


@dataclass(frozen=True)
class HorseshoeKernel(Horseshoe, CoefficientKernel):
    owner = "local"
    sparse = True
    passes = 3

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        local: Any = (np.full(capacity, START_GLOBAL), np.ones((capacity, p)))
        return Scales(*local), None

    def draw_local(self, key: random.Key, hyper: Hyper, p: int) -> Any:
        squares = random.half_cauchy(key, (p + 1,)) ** 2
        return Scales(hyper.global_scale**2 * squares[0], squares[1:])

    def variances(self, hyper: Hyper, local: Any, shared: Any) -> Array:
        return self.capped(hyper, local.overall * local.each)

    def move(self, key: random.Key, hyper: Hyper, scales: Any, offset: Array) -> tuple[Any, Array]:
        """Change ζ, all but holding fixed the large products σζγ, which the data determine.

        A larger ζ goes with a smaller σ, hence the drift of the products ζγ. Below a random
        threshold, where the data say less, each γ keeps its quantile of the prior truncated
        there, so ζ is pinned by neither kind. Quantiles are those of F(γ) = γ/(γ + 2/π), which
        has the half-Cauchy's tail and needs no tangent.
        """
        overall = scales.overall * jnp.exp(offset)
        threshold = jnp.exp(THRESHOLDS[0] + (THRESHOLDS[1] - THRESHOLDS[0]) * random.uniform(key))
        threshold *= padding.count(hyper.real_slopes, len(scales.each)) ** DRIFT
        old, new = (TAIL / threshold * s ** ((1 - DRIFT) / 2) for s in (scales.overall, overall))
        odds = TAIL * lax.rsqrt(scales.each)  # 1/F - 1, which is `old` at the threshold
        small = odds > old
        odds = jnp.where(small, new + (odds - old) * (1 + new) / (1 + old), odds * new / old)
        density = jnp.where(small, (1 + odds) ** 2 / (1 + new), odds) / (odds**2 + TAIL**2)
        log_prior = log_half_cauchy(overall / hyper.global_scale**2)
        log_prior += padding.only(hyper.real_slopes, series.log(density)).sum()
        each = padding.only(hyper.real_slopes, (TAIL / odds) ** 2, scales.each)
        return Scales(overall, each), log_prior

    def rescale_slope(self, local: Any, column: Array, offset: Array) -> tuple[Any, Array]:
        each, log_prior = rescale_one(local.each, column, offset)
        return local._replace(each=each), log_prior

    def log_slab_ratio(self, hyper: Hyper, new: Array, old: Array) -> Array:
        """What the slab adds to the log acceptance ratio of a move made as if there were none."""
        slab = hyper.slab_scale**2
        return 0.5 * jnp.log((slab + new) / (slab + old))

    def update_local(
        self, key: random.Key, hyper: Hyper, outer: Array, local: Array, squares: Array
    ) -> Array:
        """One cluster's γ², given what multiplies them and the squared slopes."""
        propose, accept = random.split(key)
        new = reflect_local(propose, local, squares / (2 * outer))
        if not self.regularised:
            return new
        ratio = self.log_slab_ratio(hyper, outer * new, outer * local)
        return jnp.where(-random.exponential(accept, local.shape) > ratio, local, new)

    def update(
        self, key: random.Key, hyper: Hyper, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Any, Any]:
        def one(slot: Array) -> Array:
            local, slopes = take((fit.local, standardised), slot)
            squares = slopes**2 * self.variances(hyper, local, None)
            own = random.fold(key, slot)
            return self.update_local(own, hyper, local.overall, local.each, squares)

        return fit.local._replace(each=vmap_occupied(one, count, len(standardised))), None

    def global_scale(self, local: Any, shared: Any) -> Array:
        return jnp.sqrt(local.overall)
