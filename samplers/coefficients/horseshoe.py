"""Updates of the horseshoe's scales. The state holds their squares.

Each γ² is updated given its slope, by `update_local`. ζ² is moved only in the collapsed update,
along `move`.
"""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models import series
from dpm_shrink.models.axes import SLOPE
from dpm_shrink.models.coefficients.horseshoe import Horseshoe, HorseshoeHyper
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import GlobalScaleMove, SlopeScaleMove
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import Counts
from dpm_shrink.samplers.numerics import padding, random

START_GLOBAL = 0.01  # ζ², with which a chain starts sparse
TAIL = 2 / np.pi  # a half-Cauchy exceeds a large γ with the probability TAIL / γ
THRESHOLDS = (-1.2, 0.3)  # the range of the log of `move`'s threshold where ζ is 1/p
DRIFT = 0.3  # the power of ζ by which that threshold, and the products above it, move


class Scales(NamedTuple):
    """One cluster's scales, or under the shared horseshoe those of all."""

    overall: Array  # ζ²
    each: Annotated[Array, SLOPE]  # γ² of a cluster, or κ² of all


def log_half_cauchy(square: Array) -> Array:
    """Elementwise, the log density of log s² for a standard half-Cauchy s, up to a constant."""
    return jnp.log(jnp.sqrt(square) / (1 + square))


def reflect_local(key: random.Key, square: Array, energy: Array) -> Array:
    """An overrelaxed slice step for γ², where the slope contributes exp(-energy / γ²) / γ.

    In t = log(1 + 1/γ²) the density falls monotonically, so a slice is an interval from 0, and
    reflecting t in it has a closed form. Elementwise.
    """
    return energy * (1 + 1 / square) / random.exponential(key, square.shape)


class HorseshoeKernel(Horseshoe, GlobalScaleMove, SlopeScaleMove):
    owner = "local"
    passes = 3

    @property
    def collapse_rate(self) -> float:  # type: ignore[override]
        """A common line is not scaled by the noise, and its slopes mix more slowly than ζ."""
        return 1.0 if self.scaled_by_noise else 0.2

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        local: Any = (np.full(capacity, START_GLOBAL), np.ones((capacity, p)))
        return Scales(*local), None

    def draw_local(self, key: random.Key, hyper: HorseshoeHyper, p: int) -> Any:
        squares = random.half_cauchy(key, (p + 1,)) ** 2
        return Scales(hyper.global_scale**2 * squares[0], squares[1:])

    def variances(self, hyper: HorseshoeHyper, local: Any, shared: Any) -> Array:
        return self.capped(hyper, local.overall * local.each)

    def move(
        self, key: random.Key, hyper: HorseshoeHyper, scales: Scales, offset: Array
    ) -> tuple[Scales, Array]:
        """Multiply ζ² by exp(`offset`), while the large products σζγ stay nearly fixed.

        The data determine those products. A larger ζ goes with a smaller σ, so the products ζγ
        drift. Below a random threshold the data say less, and each γ keeps its quantile of the
        prior truncated there. So neither kind of slope pins ζ. Quantiles are those of F(γ) = γ/(γ +
        2/π), which has the half-Cauchy's tail and needs no tangent.
        """
        overall = scales.overall * jnp.exp(offset)
        threshold = jnp.exp(THRESHOLDS[0] + (THRESHOLDS[1] - THRESHOLDS[0]) * random.uniform(key))
        threshold *= padding.count(hyper.real_slopes, len(scales.each)) ** DRIFT
        old, new = (TAIL / threshold * s ** ((1 - DRIFT) / 2) for s in (scales.overall, overall))
        odds = TAIL * jnp.sqrt(1 / scales.each)  # 1/F - 1, which is `old` at the threshold
        small = odds > old
        odds = jnp.where(small, new + (odds - old) * (1 + new) / (1 + old), odds * new / old)
        density = jnp.where(small, (1 + odds) ** 2 / (1 + new), odds) / (odds**2 + TAIL**2)
        log_prior = log_half_cauchy(overall / hyper.global_scale**2)
        log_prior += padding.only(hyper.real_slopes, series.log(density)).sum()
        each = padding.only(hyper.real_slopes, (TAIL / odds) ** 2, scales.each)
        return Scales(overall, each), log_prior

    def log_local(self, square: Array) -> Array:
        """Elementwise, the log prior density of log γ², up to a constant."""
        return log_half_cauchy(square)

    def rescale_one(self, squares: Array, column: Array, offset: Array) -> tuple[Array, Array]:
        """The (p,) γ² with one multiplied by exp(`offset`), and that one's `log_local`."""
        square, place = squares[column] * jnp.exp(offset), jnp.arange(len(squares))
        return jnp.where(place == column, square, squares), self.log_local(square)

    def rescale_slope(
        self, hyper: HorseshoeHyper, local: Any, column: Array, offset: Array
    ) -> tuple[Any, Array]:
        each, log_prior = self.rescale_one(local.each, column, offset)
        return local._replace(each=each), log_prior

    def log_slab_ratio(self, hyper: HorseshoeHyper, new: Array, old: Array) -> Array:
        """Elementwise, the log Metropolis ratio of a move of a variance v that ignores the slab.

        With c² the slab's variance, the ratio is √((c² + v') / (c² + v)).
        """
        slab = hyper.slab_scale**2
        return 0.5 * jnp.log((slab + new) / (slab + old))

    def update_local(
        self, key: random.Key, hyper: HorseshoeHyper, outer: Array, local: Array, squares: Array
    ) -> tuple[Array, Counts]:
        """One cluster's new (p,) γ², and the move's acceptance counts.

        The conditional is the half-Cauchy prior times N(β; 0, `outer` γ²), and `reflect_local`
        draws from it. With a slab that draw is a proposal, whose ratio is `log_slab_ratio`. `local`
        is the present γ² and `squares` is β², both (p,). `outer` is a scalar or (p,).
        """
        propose, accept = random.split(key)
        new, counts = reflect_local(propose, local, squares / (2 * outer)), {}
        if self.regularised:
            decision = metropolis(accept, self.log_slab_ratio(hyper, outer * new, outer * local))
            new = decision.pick(local, new)
            counts["local_scales"] = decision.counts(padding.mask(hyper.real_slopes))
        if hyper.unshrunk is not None:  # such a slope says nothing of its scale
            fresh = random.half_cauchy(random.fold(key, 2), local.shape) ** 2
            new = jnp.where(hyper.unshrunk > 0, fresh, new)
        return new, counts

    def update_cluster(
        self, key: random.Key, hyper: HorseshoeHyper, local: Any, slopes: Array
    ) -> tuple[Any, Counts]:
        squares = slopes**2 * self.variances(hyper, local, None)
        each, counts = self.update_local(key, hyper, local.overall, local.each, squares)
        return local._replace(each=each), counts

    def record(self, fit: Regressions) -> Any:
        return self.Record(jnp.sqrt(fit.local.overall))
