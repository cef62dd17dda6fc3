"""Pólya-gamma PG(1, tilt) draws, by rejection against Devroye's (2009) alternating series.

PG(1, tilt) is a quarter of the Jacobi variable with density ∝ exp(-z² x / 2) f(x), z = |tilt| / 2
(Polson, Scott and Windle 2013). f has two series, one quick on each side of `_JOIN`, and their
leading terms both bound it. The envelopes here need no inner rejection loop and no normal
distribution function, and accept at least 85% of proposals:

- for large z, the left leading term on the whole line, which is an inverse Gaussian;
- for small z, the right leading term past the join, which is an exponential, and before the join
  the untilted left one, under which x^-1/2 is a normal tail, itself bounded by an exponential.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dpm_shrink.models import series

from . import random
from .slots import all_at_once
from .sorting import true_rows

_JOIN = 0.64
_LARGE_Z = 0.93  # where the two envelopes accept equally often
_TAIL_START = _JOIN**-0.5
_TAIL_RATE = (_TAIL_START + math.sqrt(_TAIL_START**2 + 4)) / 2  # the best one (Robert 1995)
_LEFT_MASS = (
    math.sqrt(8 / math.pi) * math.exp(_TAIL_RATE**2 / 2 - _TAIL_RATE * _TAIL_START) / _TAIL_RATE
)
_COMPACT_FROM = 2048  # shorter arrays gain too little to pay for compiling a second loop


@jax.jit
def polya_gamma(key: random.Key, tilt: ArrayLike) -> Array:
    """A PG(1, tilt) draw per element. NaN gives NaN, and an infinite tilt its limit, 0."""
    z = jnp.abs(jnp.asarray(tilt, jnp.float64)).ravel() / 2
    keys = random.fold(key, jnp.arange(z.size))
    # A negative value marks an element still waiting for its draw.
    draw = jnp.where(jnp.isfinite(z), -1.0, 1 / z)
    if z.size < _COMPACT_FROM or all_at_once():
        _, draw = _retry(keys, z, draw, jnp.int32(0), leave=0)
    else:
        few = z.size // 6
        number, draw = _retry(keys, z, draw, jnp.int32(0), leave=few)
        late = true_rows(draw < 0, few)
        pending = jnp.where(late < z.size, -1.0, 0.0)
        _, rest = _retry(random.fold(key, late), z[late], pending, number, leave=0)
        draw = draw.at[late].set(rest, mode="drop")
    return draw.reshape(jnp.shape(tilt)) / 4


def _retry(keys: Array, z: Array, draw: Array, number: Array, leave: int) -> tuple[Array, Array]:
    """`by_rejection` for (elements,) arrays."""

    def attempt(number: Array) -> Array:
        return _attempt(random.fold(keys, number), z)

    return random.by_rejection(attempt, draw, 1 if leave else 6, number, leave)


def _attempt(keys: Array, z: Array) -> Array:
    """Elementwise, a Jacobi draw per key, or -1 where the proposal is rejected."""
    size, angle, side, accept = (random.uniform(key) for key in random.split(keys, 4))
    exponential = -series.log_positive(size)

    # Inverse Gaussian with mean 1 / z and shape 1 (Michael, Schucany and Haas 1976).
    spread = exponential * series.cos_pi(angle) ** 2 / z
    root = 1 + spread + jnp.sqrt(spread * (spread + 2))
    inverse_gaussian = jnp.where(side * (1 + root) < root, 1 / root, root) / z

    rate = jnp.pi**2 / 8 + z * z / 2
    right_mass = jnp.pi / 2 * jnp.exp(-rate * _JOIN) / rate
    tail = _TAIL_START + exponential / _TAIL_RATE
    is_right = side * (_LEFT_MASS + right_mass) < right_mass
    two_piece = jnp.where(is_right, _JOIN + exponential / rate, 1 / tail**2)

    large = z > _LARGE_Z
    x = jnp.where(large, inverse_gaussian, two_piece)
    past = x > _JOIN
    # The leading term on x's side of the join, over the envelope.
    log_lead = jnp.where(large, 1 / (2 * x) - jnp.pi**2 / 8 * x, 0.0)
    log_lead = jnp.where(past, log_lead, 0.0)
    log_lead -= jnp.where(large | is_right, 0.0, ((tail - _TAIL_RATE) ** 2 + z * z * x) / 2)
    stretch = jnp.where(large & past, jnp.pi / 2 * x, 1.0)
    lead = jnp.exp(log_lead) * stretch * jnp.sqrt(stretch)
    # q < 0.002 on both sides, so the next term, 9 q^10, is far below rounding.
    q = jnp.exp(jnp.where(past, -(jnp.pi**2) * x, -4 / x))
    return jnp.where(accept < lead * (1 - 3 * q + 5 * q**3 - 7 * q**6), x, -1.0)
