"""How a sweep loops, which is the one place where a CPU and an accelerator differ.

A CPU works on the occupied slots only, so that cost follows the clusters and not the capacity. On
an accelerator each turn of a loop whose length depends on the data waits for the host. So under
`batched` all slots are worked on at once, and loops have a fixed length but for a rare remainder.

`count` and other bounds of loops are scalars. A `function(slot)` takes one scalar slot, and its
results are stacked along a first axis of `capacity`, unless they are summed.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

BLOCK = 4  # clusters that are vmapped together; a capacity is a multiple of it
LONG = 8000  # rows, from which saving a pass over them is worth a longer compilation
_BATCHED = jax.make_user_context(False)  # `jit` tells its values apart


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, traced as suits an accelerator."""

    def traced(*arguments: Any) -> Any:
        with _BATCHED(True):
            return function(*arguments)

    return traced


def all_at_once() -> bool:
    return bool(_BATCHED.value)


def is_long(rows: int) -> bool:
    """Whether to use the code that skips rows. An accelerator would process them all anyway."""
    return rows >= LONG and not all_at_once()


def products(rows: Array, coefs: Array) -> Array:
    """`rows @ coefs.T`: (rows, k) from (rows, columns) and (k, columns).

    For many rows XLA is quicker at the transposed product, if a barrier keeps it in that form.
    """
    return lax.optimization_barrier(coefs @ rows.T).T if is_long(len(rows)) else rows @ coefs.T


def each(function: Callable[[Any], Any], values: Any) -> Any:
    """`vmap`, for work that factorises. jaxlib spreads a batch of that over the CPU's thread pool
    and waits, which deadlocks once there are as many chains as threads."""
    return jax.vmap(function)(values) if all_at_once() else lax.map(function, values)


def repeat(times: Array, most: int, step: Callable[[Array, Any], Any], start: Any) -> Any:
    """`lax.fori_loop` from 0 to `times`, which is at most `most`."""
    if not all_at_once():
        return lax.fori_loop(0, times, step, start)

    def masked(number: Array, at: Any) -> Any:
        return select(number < times, step(number.astype(times.dtype), at), at)

    return lax.fori_loop(0, most, masked, start)


def retry(going: Callable[[Any], Any], step: Callable[[Any], Any], start: Any, usual: int) -> Any:
    """`lax.while_loop`, for one that seldom takes more than the `usual` turns."""
    if all_at_once():
        start = lax.fori_loop(0, usual, lambda _, at: select(going(at), step(at), at), start)
    return lax.while_loop(going, step, start)


def rarely(condition: Array | bool, change: Callable[[Any], Any], value: Any) -> Any:
    """`change(value)` if `condition`. Under `vmap` a `cond` would compute it every time."""
    if not all_at_once():
        return lax.cond(condition, change, lambda same: same, value)
    start: tuple[Array | bool, Any] = jnp.asarray(condition), value
    return lax.while_loop(lambda at: at[0], lambda at: (False, change(at[1])), start)[1]


def take(tree: Any, index: Array | int) -> Any:
    """Each array at `index` along its first axis. The index has any shape, and is clipped."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).at[index].get(mode="clip"), tree)


def put(tree: Any, index: Array, values: Any) -> Any:
    """Each array with its element at the scalar `index`, along its first axis, replaced."""
    return jax.tree.map(
        lambda leaf, value: lax.dynamic_update_index_in_dim(leaf, value, index, 0), tree, values
    )


def _block_slots(block: Array | int, count: Array, width: int = BLOCK) -> Array:
    """(width,) a block's slots. The last occupied slot takes the place of any past it."""
    return jnp.minimum(block * width + jnp.arange(width, dtype=jnp.int32), count - 1)


def _blocks(count: Array, width: int = BLOCK) -> Array:
    return lax.div(count + (width - 1), jnp.int32(width))


def fold_blocks(
    step: Callable[[Array, Any], Any], count: Array, capacity: int, start: Any, width: int
) -> Any:
    """`step(slots, so_far)` over (width,) blocks of the first `count` slots; the last repeats."""
    if all_at_once():
        return step(_block_slots(0, count, capacity), start)

    def one(block: Array, at: Any) -> Any:
        return step(_block_slots(block, count, width), at)

    return lax.fori_loop(jnp.int32(0), _blocks(count, width), one, start)


def _fill(compute: Callable[[Array], Any], steps: Array, width: int, capacity: int) -> Any:
    compute = jax.jit(compute)  # so that finding the shapes and looping share one trace
    shapes = jax.eval_shape(compute, jax.ShapeDtypeStruct((), jnp.int32))

    def step(index: Array, filled: Any) -> Any:
        return jax.tree.map(
            lambda leaf, part: lax.dynamic_update_slice_in_dim(leaf, part, index * width, 0),
            filled,
            compute(index),
        )

    room = -(-capacity // width) * width
    empty = jax.tree.map(lambda part: jnp.zeros((room, *part.shape[1:]), part.dtype), shapes)
    filled = lax.fori_loop(jnp.int32(0), steps, step, empty)
    return jax.tree.map(lambda leaf: leaf[:capacity], filled)


def vmap_occupied(function: Callable[[Array], Any], count: Array, capacity: int) -> Any:
    """`function(slot)` for the first `count` slots, vmapped a block at a time."""
    if all_at_once():
        return replace_slots(function, jnp.int32(0), count, capacity, None)
    together = jax.vmap(function)
    return _fill(lambda at: together(_block_slots(at, count)), _blocks(count), BLOCK, capacity)


def map_occupied(function: Callable[[Array], Any], count: Array, capacity: int) -> Any:
    """The same, one slot at a time: for work that branches on the cluster's size."""
    if all_at_once():
        return vmap_occupied(function, count, capacity)
    return _fill(
        lambda slot: jax.tree.map(lambda leaf: leaf[None], function(slot)), count, 1, capacity
    )


def replace_slots(
    function: Callable[[Array], Any], first: Array, stop: Array, capacity: int, old: Any
) -> Any:
    """`old`, with `function(slot)` in the slots from `first` up to `stop`."""
    if not all_at_once():
        return lax.fori_loop(first, stop, lambda slot, at: put(at, slot, function(slot)), old)
    new, slots = jax.vmap(function)(_block_slots(0, stop, capacity)), jnp.arange(capacity)
    old = jax.tree.map(jnp.zeros_like, new) if old is None else old
    return jax.vmap(select)((first <= slots) & (slots < stop), new, old)


def sum_occupied(values: Array, count: Array) -> Array:
    """(...) the sum of (slots, ...) values over the first `count` slots."""
    occupied = lax.broadcasted_iota(jnp.int32, values.shape, 0) < count
    return jnp.sum(jnp.where(occupied, values, 0), axis=0, dtype=values.dtype)


def sizes(labels: Array, capacity: int) -> Array:
    """(capacity,) the rows in each slot, from (rows,) labels. A label of -1 is not counted."""

    def size(slot: Array) -> Array:
        return jnp.sum(labels == slot[..., None], axis=-1, dtype=jnp.int32)

    if is_long(len(labels)):
        return map_occupied(size, labels.max() + 1, capacity)
    return size(jnp.arange(capacity, dtype=jnp.int32))


def sum_by_label(values: Array, labels: Array, capacity: int) -> Array:
    """(capacity, ...) sums of (rows, ...) values. A label of -1 is not counted.

    To be repeatable on a GPU, XLA would make the scatter a loop with a turn for each row. There it
    is a masked sum, which unlike a product keeps one slot's NaN from the others.
    """
    if not all_at_once():
        return jax.ops.segment_sum(values, labels, capacity)
    is_in = labels == jnp.arange(capacity)[:, None]
    return jnp.sum(jnp.where(is_in[..., *[None] * (values.ndim - 1)], values, 0), axis=1)


def placed(values: Array, places: Array, new: Any) -> Array:
    """`values.at[places].set(new)` along the first axis, for (k,) distinct `places`.

    On a CPU, XLA makes each scatter a separate loop, which is slow to compile.
    """
    hits = jnp.arange(len(values))[:, None] == places
    if jnp.ndim(new):
        new = take(new, jnp.sum(hits * jnp.arange(len(places)), axis=1))
    return jnp.where(hits.any(axis=1).reshape(-1, *[1] * (values.ndim - 1)), new, values)


def select(condition: Array, first: Any, second: Any) -> Any:
    """`jnp.where` on each array of two trees, against which `condition` broadcasts."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
