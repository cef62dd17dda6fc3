"""The spike and slab's variances and its chance, all conjugate given the slab's members."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import SLOPE
from dpm_shrink.models.coefficients.spike_and_slab import SHAPE, SpikeAndSlab, SpikeAndSlabHyper
from dpm_shrink.samplers.core.parts import SlopeScaleMove
from dpm_shrink.samplers.core.steps import Counts
from dpm_shrink.samplers.numerics import padding, random

START = 0.01  # a variance between the spike's and the slab's, from which the data pull either way


class Inclusion(NamedTuple):
    chance: Array  # w
    variances: Annotated[Array, SLOPE]  # ψ


class SpikeAndSlabKernel(SpikeAndSlab, SlopeScaleMove):
    scaled_by_noise = True
    collapse_rate = 0.5  # it has no global scale, so that step only draws the noise

    def start(self, capacity: int, p: int) -> tuple[Any, None]:
        local: Any = np.full(capacity, 0.1), np.full((capacity, p), START)
        return Inclusion(*local), None

    def draw_local(self, key: random.Key, hyper: SpikeAndSlabHyper, p: int) -> Inclusion:
        chance_key, coin, whole, half = random.split(key, 4)
        chance = -jnp.expm1(-random.exponential(chance_key) / padding.count(hyper.real_slopes, p))
        rate = jnp.where(random.uniform(coin, (p,)) < chance, *hyper.rates[::-1])
        gammas = random.exponential(whole, (p,)) + random.normal(half, (p,)) ** 2 / 2  # of SHAPE
        return Inclusion(chance, rate / gammas)

    def variances(self, hyper: SpikeAndSlabHyper, local: Inclusion, shared: None) -> Array:
        return local.variances

    def rescale_slope(
        self, hyper: SpikeAndSlabHyper, local: Inclusion, column: Array, offset: Array
    ) -> tuple[Inclusion, Array]:
        variance = local.variances[column] * jnp.exp(offset)
        place = jnp.arange(len(local.variances))
        ratios = hyper.rates / variance
        each = jnp.log(jnp.stack([1 - local.chance, local.chance]) * ratios**SHAPE) - ratios
        moved = local._replace(variances=jnp.where(place == column, variance, local.variances))
        return moved, jnp.logaddexp(*each)

    def update_cluster(
        self, key: random.Key, hyper: SpikeAndSlabHyper, local: Inclusion, slopes: Array
    ) -> tuple[Inclusion, Counts]:
        """Gibbs draws of each slope's side with its ψ integrated out, then of ψ, then of w.

        With h = β²/2σ², and a and b the rates of the spike and the slab, the slab's odds are
        w/(1 - w) (b/a)^(3/2) ((a + h)/(b + h))². Then ψ ~ IG(2, that side's rate + h), and with k
        slopes in the slab, w ~ Beta(1 + k, 2p - k).
        """
        coin, first, second, chance_key = random.split(key, 4)
        real, (spike, slab) = hyper.real_slopes, hyper.rates
        half, shape = slopes**2 * local.variances / 2, slopes.shape
        odds = local.chance / (1 - local.chance) * (slab / spike) ** SHAPE
        odds *= ((spike + half) / (slab + half)) ** (SHAPE + 0.5)
        wide = random.uniform(coin, shape) * (1 + odds) < odds
        gammas = random.exponential(first, shape) + random.exponential(second, shape)
        inside, p = padding.only(real, 1.0 * wide).sum(), padding.count(real, len(slopes))
        sides = random.gamma(chance_key, jnp.stack([1 + inside, 2 * p - inside]))
        return Inclusion(sides[0] / sides.sum(), (jnp.where(wide, slab, spike) + half) / gammas), {}
