"""The generalised inverse Gaussian distribution, in logs (after Devroye 2014).

The log of the variable has a concave log density, which at distance d from its mode has fallen by
A (e^d - d - 1) + B (e^-d + d - 1), where A - B is the order and 4 A B = a b. The envelope is flat
around the mode and follows a tangent on either side. Any two tangents give exact draws.

All functions are elementwise.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from . import random
from .slots import retry

_LOG_2 = math.log(2)


@jax.jit
def log_gig(key: random.Key, order: ArrayLike, log_a: ArrayLike, log_b: ArrayLike) -> Array:
    """The log of a draw per element, with density ∝ x^(order - 1) exp(-(a x + b / x) / 2).

    The arguments broadcast. NaN, or parameters with no proper density, give NaN.
    """
    order, log_a, log_b = jnp.broadcast_arrays(
        *(jnp.asarray(value, jnp.float64) for value in (order, log_a, log_b))
    )
    log_root = (log_a + log_b) / 2 - _LOG_2  # of A B
    half = jnp.abs(order) / 2
    log_large = jnp.where(half == 0, log_root, jnp.log(jnp.hypot(jnp.exp(log_root), half) + half))
    log_small = 2 * log_root - log_large
    # A negative order is the reciprocal of a positive one with a and b exchanged.
    distance = _distance_from_mode(key, log_large, log_small)
    upward = log_large + _LOG_2 + distance
    draw = jnp.where(order < 0, log_b - upward, upward - log_a)
    return jnp.where(jnp.isfinite(draw), draw, jnp.nan)


def _distance_from_mode(key: random.Key, log_A: Array, log_B: Array) -> Array:
    shape = log_A.shape
    A, B = jnp.exp(log_A), jnp.exp(log_B)

    def fall(d: Array) -> tuple[Array, Array]:
        """How far the log density is below its peak, and the derivative of that."""
        up, down = jnp.exp(log_A + d), jnp.exp(log_B - d)
        even, odd, square = A + B, (A - B) * d, d * d
        # Near the mode the closed form cancels, and a large a b keeps every draw there.
        near = square < 1e-5
        series = square * (even * (1 / 2 + square / 24) + odd * (1 / 6 + square / 120))
        series_slope = d * (even * (1 + square / 6) + odd * (1 / 2 + square / 24))
        return (
            jnp.where(near, series, up + down - even - odd),
            jnp.where(near, series_slope, up - down - (A - B)),
        )

    touch = jnp.stack([-_unit_fall(log_B, B, A), _unit_fall(log_A, A, B)], axis=-1)
    depth, slope = jax.vmap(fall, in_axes=-1, out_axes=-1)(touch)
    edge, tail = touch - depth / slope, 1 / jnp.abs(slope)
    left, right, left_tail, right_tail = edge[..., 0], edge[..., 1], tail[..., 0], tail[..., 1]
    area = left_tail + (right - left) + right_tail

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, draw = carry
        place, decay, accept = random.split(random.fold(key, number), 3)
        flat = left - left_tail + area * random.uniform(place, shape)
        height = random.uniform(decay, shape)
        middle = (flat >= left) & (flat <= right)
        outward = jnp.where(flat < left, -left_tail, right_tail) * -jnp.log(height)
        d = jnp.clip(flat, left, right) + jnp.where(middle, 0.0, outward)
        level = random.uniform(accept, shape) * jnp.where(middle, 1.0, height)
        return number + 1, jnp.where(jnp.isinf(draw) & (level < jnp.exp(-fall(d)[0])), d, draw)

    # Infinity marks an element still waiting for its draw.
    start = (jnp.int32(0), jnp.where(jnp.isfinite(area), jnp.inf, jnp.nan))
    return retry(lambda carry: jnp.any(jnp.isinf(carry[1])), attempt, start, usual=8)[1]


def _unit_fall(log_steep: Array, steep: Array, gentle: Array) -> Array:
    """Roughly the d > 0 where steep (e^d - d - 1) or gentle (e^-d + d - 1) first reaches 1."""
    by_steep = jnp.where(log_steep < -40, -log_steep, jnp.log1p(1 / steep + jnp.sqrt(2 / steep)))
    return jnp.minimum(by_steep, jnp.sqrt(1 + 2 * gentle) / gentle)
