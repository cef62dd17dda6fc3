"""BlackJAX's stepping-out slice sampler (Neal 2003), fed by this package's random numbers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.random import define_prng_impl

from . import random


def _as_word(pair: Array) -> Array:
    return (pair[0].astype(jnp.uint64) << 32) | pair[1].astype(jnp.uint64)


def _as_pair(word: Array) -> Array:
    return jnp.stack([word >> 32, word], axis=-1).astype(jnp.uint32)


def _words(pair: Array, shape: tuple[int, ...]) -> Array:
    index = jnp.zeros(shape, jnp.int32)
    return random.hashed(_as_word(pair), jnp.arange(index.size).reshape(shape))


# With JAX's default generator, the slice sampler alone doubles the time to compile a sweep.
_GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _as_pair(lax.convert_element_type(seed, jnp.uint64)),
    split=lambda pair, shape: _as_pair(_words(pair, shape)),
    random_bits=lambda pair, width, shape: _words(pair, shape).astype(f"uint{width}"),
    fold_in=lambda pair, data: _as_pair(random.fold(_as_word(pair), data)),
    name="splitmix64",
)


def jax_key(key: random.Key) -> Array:
    """For `jax.random`, and so for other libraries' samplers. Elementwise."""
    return jax.random.wrap_key_data(_as_pair(key), impl=_GENERATOR)


def stepping_out(
    key: random.Key, value: Array, log_density: Callable[[Array], Array], width: Any
) -> Array:
    """One slice-sampling update of each element of `value`, from an interval of this `width`."""
    from blackjax.mcmc import slice as slicing  # importing BlackJAX starts the JAX backend

    kernel = slicing.build_coordinate_kernel(
        interval=slicing.stepping_out, coordinate_order=slicing.fixed_order, initial_widths=width
    )
    state, _ = kernel(jax_key(key), slicing.init(value, log_density), log_density)
    return jnp.asarray(state.position)
