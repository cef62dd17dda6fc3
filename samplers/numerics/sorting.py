"""Rows in order of their group."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .slots import is_long

FEW = 64  # rows, up to which every pair is compared
RUN = 256  # neighbouring rows, which a counting sort takes one after another


def sort_rows(groups: Array, kinds: int) -> Array:
    """(rows,) row numbers in a stable sort by the (rows,) `groups`, from 0 to `kinds` - 1."""
    if is_long(len(groups)):
        return _by_counting(groups.astype(jnp.int32), kinds)
    if len(groups) <= FEW:
        return inverse(ranks(groups))
    bits = len(groups).bit_length()
    packed = (groups.astype(jnp.int64) << bits) | jnp.arange(len(groups))  # one operand sorts fast
    return (lax.sort(packed, is_stable=False) & ((1 << bits) - 1)).astype(jnp.int32)


def ranks(keys: Array) -> Array:
    """(k,) each one's place in a stable sort by a few (k,) `keys`."""
    earlier = jnp.tri(len(keys), k=-1, dtype=bool)
    before = jnp.where(earlier, keys <= keys[:, None], keys < keys[:, None])
    return jnp.sum(before, axis=1, dtype=jnp.int32)


def inverse(order: Array) -> Array:
    """Of a short (k,) permutation."""
    places = jnp.arange(len(order), dtype=jnp.int32)
    return jnp.sum(jnp.where(order == places[:, None], places, 0), axis=1, dtype=jnp.int32)


def true_rows(mask: Array, room: int) -> Array:
    """(room,) the positions that are true in a (rows,) mask, and then the number of rows."""
    places = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, room)
    rows = jnp.arange(len(mask), dtype=jnp.int32)
    return jnp.full(room, len(mask), jnp.int32).at[places].set(rows, mode="drop")


def _by_counting(groups: Array, kinds: int) -> Array:
    """In linear time. Each run of rows has separate counters, so all runs are counted at once."""
    inside: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    runs = -(-len(groups) // RUN)
    padded = jnp.pad(groups, (0, runs * RUN - len(groups)), constant_values=kinds - 1)
    counters = padded.reshape(runs, RUN).T * runs + jnp.arange(runs, dtype=jnp.int32)

    def count(so_far: Array, counter: Array) -> tuple[Array, Array]:
        so_far = so_far.at[counter].add(1, **inside)  # if read first, XLA would copy it
        return so_far, so_far.at[counter].get(**inside) - 1

    sizes, within = lax.scan(count, jnp.zeros(kinds * runs, jnp.int32), counters)
    places = (jnp.cumsum(sizes) - sizes).at[counters].get(**inside) + within
    rows = jnp.arange(len(padded), dtype=jnp.int32).reshape(runs, RUN).T
    return jnp.zeros_like(padded).at[places].set(rows, **inside)[: len(groups)]
