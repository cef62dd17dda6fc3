"""The shared horseshoe's scales: γ² per cluster, ζ² and κ² for all."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import SLOPE
from dpm_shrink.models.coefficients.horseshoe import GlobalScale, HorseshoeHyper, SharedHorseshoe
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import sum_occupied, take, vmap_occupied

from .horseshoe import START_GLOBAL, HorseshoeKernel, Scales, log_half_cauchy


class LocalScales(NamedTuple):
    squares: Annotated[Any, SLOPE]  # γ²


class SharedHorseshoeKernel(SharedHorseshoe, HorseshoeKernel):
    owner = "shared"
    passes = 1

    @property
    def collapse_rate(self) -> float:  # type: ignore[override]
        return 0.5 if self.scaled_by_noise else 0.2  # if scaled, the noise has no other update

    def start(self, capacity: int, p: int) -> tuple[LocalScales, Scales]:
        shared: Any = (np.float64(START_GLOBAL), np.ones(p))
        return LocalScales(np.ones((capacity, p))), Scales(*shared)

    def draw_local(self, key: random.Key, hyper: HorseshoeHyper, p: int) -> LocalScales:
        return LocalScales(random.half_cauchy(key, (p,)) ** 2)

    def overall_variances(self, hyper: HorseshoeHyper, square: Array) -> Array:
        """ζ², which is (p,) if any column is named."""
        return square if hyper.named is None else jnp.where(hyper.named > 0, hyper.named**2, square)

    def variances(self, hyper: HorseshoeHyper, local: LocalScales, shared: Scales) -> Array:
        overall = self.overall_variances(hyper, shared.overall)
        return self.capped(hyper, overall * shared.each * local.squares)

    def rescale_slope(
        self, hyper: HorseshoeHyper, local: LocalScales, column: Array, offset: Array
    ) -> tuple[Any, Array]:
        squares, log_prior = self.rescale_one(local.squares, column, offset)
        return LocalScales(squares), log_prior

    def log_trade(self, local: Array, trade: Array) -> Array:
        """Elementwise, the change in `log_local` as γ² is divided by t, plus log(t) / 2."""
        return jnp.log((1 + local) / (1 + local / trade))

    def update(
        self, key: random.Key, hyper: Any, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Regressions, Info]:
        """Update each γ, then trade κ against the γ, and then draw κ given the slopes.

        The trade takes κ² to tκ² and each γ² to γ²/t, which leaves the slopes' prior alone.
        Interweaving it with the last draw frees columns that the data say little about. log t is
        symmetric, so the ratio is h(tκ²)/h(κ²) ∏_j h(γ_j²/t)/h(γ_j²), where h(x) = √x/(1 + x).

        Given K clusters' slopes, κ² is IG((K + 1)/2, e + Σ_j β_j²/(2σ²ζ²γ_j²)), where e is an
        exponential variable with the rate 1 + 1/κ². With a slab that is a proposal, and the ratio
        is the product of the clusters' `log_slab_ratio`.
        """
        local_key, step_key, trade_key, feature_key = random.split(key, 4)
        overall, feature = self.overall_variances(hyper, fit.shared.overall), fit.shared.each
        real = padding.mask(hyper.real_slopes)
        trade = jnp.exp(random.normal(step_key, feature.shape) * 6 / jnp.sqrt(count + 1.0))

        def one(slot: Array) -> tuple[Any, ...]:
            old, slopes = take((fit.local, standardised), slot)
            squares = slopes**2 * self.variances(hyper, old, fit.shared)
            key = random.fold(local_key, slot)
            local, counts = self.update_local(key, hyper, overall * feature, old.squares, squares)
            return local, squares / local, self.log_trade(local, trade), counts

        local, scaled_squares, gain, counts = vmap_occupied(one, count, len(standardised))
        ratio = log_half_cauchy(feature * trade) - log_half_cauchy(feature)
        ratio += sum_occupied(gain, count) - 0.5 * count * jnp.log(trade)
        traded = metropolis(trade_key, ratio)
        trade = jnp.where(traded.accepted, trade, 1.0)
        local, old = local / trade, feature * trade
        info = Info.summed(counts, count)

        # κ² given the slopes, through Makalic and Schmidt's (2016) auxiliary variable.
        mix, draw, accept = random.split(feature_key, 3)
        rate = trade * sum_occupied(scaled_squares, count) / (2 * overall)
        rate += random.exponential(mix, old.shape) / (1 + 1 / old)
        new = rate / random.gamma(draw, jnp.full(old.shape, 0.5 * (count + 1)))
        if self.regularised:
            each = self.log_slab_ratio(hyper, overall * local * new, overall * local * old)
            decision = metropolis(accept, sum_occupied(each, count))
            new, info = decision.pick(old, new), info | decision.info("feature_scales", real)
        fit = fit._replace(local=LocalScales(local), shared=fit.shared._replace(each=new))
        return fit, info | traded.info("scale_trade", real)

    def record(self, fit: Regressions) -> GlobalScale:
        return GlobalScale(jnp.sqrt(fit.shared.overall))
