"""The normal-gamma's scales, all in logs: with a small λ, most ψ underflow."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from dpm_shrink.models.axes import SLOPE
from dpm_shrink.models.coefficients.normal_gamma import NormalGamma, NormalGammaHyper
from dpm_shrink.samplers.core.parts import GlobalScaleMove, SlopeScaleMove
from dpm_shrink.samplers.core.steps import Counts
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.gig import log_gig
from dpm_shrink.samplers.numerics.stepping_out import stepping_out

LOG_2 = float(np.log(2))


class LogScales(NamedTuple):
    shape: Array  # λ
    rate: Array  # γ⁻²
    variances: Annotated[Array, SLOPE]  # ψ


def _log_rate_prior_rate(hyper: NormalGammaHyper, log_shape: Array) -> Array:
    return jnp.log(hyper.ng_variance / 2) - log_shape


def _log_prior(hyper: NormalGammaHyper, scales: LogScales) -> Array:
    """The joint log prior density of one cluster's log scales."""
    shape = jnp.exp(scales.shape)
    rate = scales.rate + _log_rate_prior_rate(hyper, scales.shape)
    unit = scales.variances + scales.rate - LOG_2
    return (
        (scales.shape - hyper.ng_lambda_rate * shape)
        + (hyper.ng_gamma_shape * rate - jnp.exp(rate))
        + padding.only(hyper.real_slopes, shape * unit - jnp.exp(unit)).sum()
        - padding.count(hyper.real_slopes, len(unit)) * gammaln(shape)
    )


def _draw_shape_and_rate(key: random.Key, hyper: NormalGammaHyper, scales: LogScales) -> LogScales:
    """Slice sample log λ given ψ with γ⁻² integrated out, and then draw γ⁻².

    Its conditional is Ga(pλ + 2, V/2λ + Σψ/2), where 2 is the default `ng_gamma_shape`.
    """
    shape_key, rate_key = random.split(key)
    real, half = hyper.real_slopes, scales.variances - LOG_2
    p = padding.count(real, len(half))
    log_product, log_sum = padding.only(real, half).sum(), logsumexp(half, where=real)

    def rate_posterior(log_shape: Array) -> tuple[Array, Array]:
        log_rate = jnp.logaddexp(_log_rate_prior_rate(hyper, log_shape), log_sum)
        return p * jnp.exp(log_shape) + hyper.ng_gamma_shape, log_rate

    def log_density(log_shape: Array) -> Array:
        shape, (order, log_rate) = jnp.exp(log_shape), rate_posterior(log_shape)
        prior = (1 - hyper.ng_gamma_shape) * log_shape - hyper.ng_lambda_rate * shape
        normalisers = jnp.sum(gammaln(jnp.stack([order, shape])) * jnp.array([1, -p]))
        return prior + shape * log_product + normalisers - order * log_rate

    log_shape = stepping_out(shape_key, scales.shape, log_density, width=4 / p**0.5)
    order, log_rate = rate_posterior(log_shape)
    return scales._replace(shape=log_shape, rate=random.log_gamma(rate_key, order) - log_rate)


class NormalGammaKernel(NormalGamma, GlobalScaleMove, SlopeScaleMove):
    owner = "local"
    collapse_rate = 0.5
    uses_least_squares = True

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        local: Any = (np.full(capacity, -1.0), np.zeros(capacity), np.zeros((capacity, p)))
        return LogScales(*local), None

    def draw_local(self, key: random.Key, hyper: NormalGammaHyper, p: int) -> Any:
        shape_key, gamma_key = random.split(key)
        shape = random.exponential(shape_key) / hyper.ng_lambda_rate
        shapes = jnp.append(jnp.full(p, shape), hyper.ng_gamma_shape)
        gammas = random.log_gamma(gamma_key, shapes, padding.places_after(hyper.real_slopes, 1))
        log_rate = gammas[-1] - _log_rate_prior_rate(hyper, jnp.log(shape))
        return LogScales(jnp.log(shape), log_rate, gammas[:-1] - log_rate + LOG_2)

    def variances(self, hyper: NormalGammaHyper, local: LogScales, shared: Any) -> Array:
        return jnp.exp(local.variances)

    def move(
        self, key: random.Key, hyper: NormalGammaHyper, scales: LogScales, offset: Array
    ) -> tuple[Any, Array]:
        """Either rescale all ψ, or change λ and carry the small ψ along.

        Below a threshold t, ψ/t is close to a uniform to the power 1/λ. Holding those uniforms
        fixed frees λ from the many ψ that are too small for the data to inform.
        """
        flow, depth = random.split(key)
        reshape = jnp.where(random.uniform(flow) < 0.6, offset / 2, 0.0)
        rescale = offset - 2 * reshape
        threshold = LOG_2 - scales.rate - 2 - 5 * random.uniform(depth)
        below = padding.only(hyper.real_slopes, jnp.minimum(scales.variances - threshold, 0.0))
        variances = scales.variances + below * jnp.expm1(-reshape) + rescale
        moved = LogScales(scales.shape + reshape, scales.rate - rescale, variances)
        return moved, _log_prior(hyper, moved) - reshape * jnp.sum(below < 0)

    def rescale_slope(
        self, hyper: NormalGammaHyper, local: LogScales, column: Array, offset: Array
    ) -> tuple[Any, Array]:
        variances = local.variances + offset * (jnp.arange(len(local.variances)) == column)
        unit = local.variances[column] + offset + local.rate - LOG_2
        return local._replace(variances=variances), jnp.exp(local.shape) * unit - jnp.exp(unit)

    def update_cluster(
        self, key: random.Key, hyper: NormalGammaHyper, local: LogScales, slopes: Array
    ) -> tuple[LogScales, Counts]:
        """Each ψ given its slope β, from ψ^(λ - 3/2) exp(-(γ⁻²ψ + β²/ψ)/2). Then λ and γ⁻²."""
        variance_key, rest_key = random.split(key)
        log_squares = local.variances + 2 * jnp.log(abs(slopes))
        variances = log_gig(variance_key, jnp.exp(local.shape) - 0.5, local.rate, log_squares)
        variances = padding.only(hyper.real_slopes, variances)
        return _draw_shape_and_rate(rest_key, hyper, local._replace(variances=variances)), {}
