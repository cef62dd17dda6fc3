"""Counter-based random numbers, cheap to compile and independent of padding.

On CPU each `jax.random` call compiles to a separate loop, and a sweep makes about a hundred.
Here a key is one uint64 and a draw is a SplitMix64 hash (Steele, Lea and Flood 2014) of the key
and the element's flat index, which fuses into whatever uses it. Lengthening the leading axis
leaves earlier elements unchanged; where another axis is padded, `places` gives the indices,
in an array of the draw's shape. Everything needs `jax.enable_x64`.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dpm_shrink.models import series

from .slots import retry

Key = Array
Shape = tuple[int, ...]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BRANCH = 0xD1B54A32D192ED03  # keeps derived keys apart from a key's draws
_DEEPER = np.uint64(0xF1357AEA2E62A9C5)  # so that the order of two folds matters
# A scalar gamma makes these at once, to spare a loop. All fail less than once in 10¹⁸ draws.
_ATTEMPTS = 14


def _mix(word: Array) -> Array:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def key(seed: int) -> Key:
    return hashed(jnp.asarray(np.uint64(seed)), 0)


def fold(key: Key, index: ArrayLike) -> Key:
    """The key numbered `index`, whose draws are independent of all others'. Arrays broadcast.

    It only picks another stretch of the one sequence that all draws hash. XLA repeats a key's
    derivation in every kernel that uses it, where a hash at each fold is a third of the program.
    """
    if isinstance(index, int):
        return key * _DEEPER + np.uint64((index + 1) * _BRANCH % 2**64)
    return key * _DEEPER + (jnp.asarray(index).astype(jnp.uint64) + 1) * np.uint64(_BRANCH)


def hashed(key: Key, index: ArrayLike) -> Key:
    """A `fold` whose bits are random, unrelated to its neighbours'. Each sweep has one."""
    return _mix(fold(key, index))


def split(key: Key, count: int = 2) -> tuple[Key, ...]:
    return tuple(fold(key, index) for index in range(count))


def stream(key: Key) -> Iterator[Key]:
    """The keys of `split`, for as long as they are asked for."""
    return (fold(key, index) for index in itertools.count())


@jax.jit(static_argnames="shape")
def uniform(key: Key, shape: Shape = (), places: Array | None = None) -> Array:
    """Uniform on the open interval (0, 1)."""
    index = lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)
    index = index if places is None else places.astype(jnp.uint64)
    bits = _mix(key + (index + np.uint64(1)) * _GOLDEN) >> np.uint64(12)
    return (bits.astype(jnp.int64).astype(jnp.float64) + 0.5) * 2.0**-52


@jax.jit(static_argnames="shape")
def exponential(key: Key, shape: Shape = (), places: Array | None = None) -> Array:
    return -series.log_positive(uniform(key, shape, places))


def gumbel(key: Key, shape: Shape = (), places: Array | None = None) -> Array:
    return -series.log_positive(exponential(key, shape, places))


@jax.jit(static_argnames="shape")
def normal(key: Key, shape: Shape = (), places: Array | None = None) -> Array:
    radius, angle = split(key)
    length = jnp.sqrt(2 * exponential(radius, shape, places))
    return length * series.cos_pi(uniform(angle, shape, places))


def half_cauchy(key: Key, shape: Shape = ()) -> Array:
    return jnp.tan(jnp.pi / 2 * uniform(key, shape))


def below(key: Key, limit: ArrayLike, shape: Shape = ()) -> Array:
    """Integers from 0 to `limit` - 1."""
    return (uniform(key, shape) * limit).astype(jnp.int32)


def categorical(key: Key, log_weights: Array, places: Array | None = None) -> Array:
    """(...) an index along the last axis of (..., k) unnormalised log weights."""
    noise = gumbel(key, log_weights.shape, places)
    return jnp.argmax(log_weights + noise, axis=-1).astype(jnp.int32)


def any_of(key: Key, mask: Array) -> Array:
    """A position that is uniform over the true ones of a (rows,) mask."""
    return jnp.argmax(mask * uniform(key, mask.shape)).astype(jnp.int32)


def by_rejection(
    attempt: Callable[[Array], Array], draws: Array, usual: int, first: Any = 0, leave: int = 0
) -> tuple[Array, Array]:
    """The next attempt's number, and `draws` with all but `leave` of its negative ones replaced.

    `attempt(number)` is shaped like `draws`, and negative where it is refused. It is merged a turn
    late and held in another shape, because XLA does not vectorise a loop that works in place.
    """

    def merged(draws: Array, latest: Array) -> Array:
        return jnp.where(draws < 0, latest[0], draws)

    number, *both = retry(
        lambda at: jnp.sum(merged(*at[1:]) < 0) > leave,
        lambda at: (at[0] + 1, merged(*at[1:]), attempt(at[0])[None]),
        (jnp.int32(first), draws, draws[None]),
        usual,
    )
    return number, merged(*both)


@jax.jit
def log_gamma(key: Key, shape: Array, places: Array | None = None) -> Array:
    """The log of a unit-rate gamma draw per element (Marsaglia and Tsang 2000).

    In logs, because small shapes underflow. A shape that is not positive and finite gives NaN.
    """
    attempts, boost = split(key)
    valid = (shape > 0) & jnp.isfinite(shape)
    small = shape < 1
    d = jnp.where(valid, shape + small, 1.0) - 1 / 3

    def attempt(key: Key, shape: Shape) -> Array:
        propose, accept = split(key)
        z = normal(propose, shape, places)
        v = (1 + z * jnp.sqrt(1 / (9 * d))) ** 3
        fits = -exponential(accept, shape, places) < z * z / 2 + d * (1 - v + series.log(v))
        return jnp.where((v > 0) & fits, v, -1.0)

    if d.ndim:
        _, cube = by_rejection(lambda n: attempt(fold(attempts, n), d.shape), -jnp.ones(d.shape), 4)
    else:
        cubes = attempt(attempts, (_ATTEMPTS,))
        cube = cubes[jnp.argmax(cubes > 0)]
        valid &= cube > 0
    draw = series.log(d * cube) - jnp.where(small, exponential(boost, d.shape, places) / shape, 0.0)
    return jnp.where(valid, draw, jnp.nan)


def gamma(key: Key, shape: ArrayLike, places: Array | None = None) -> Array:
    """A unit-rate gamma draw for each element of `shape`, the shape parameter."""
    return jnp.exp(log_gamma(key, jnp.asarray(shape, jnp.float64), places))
