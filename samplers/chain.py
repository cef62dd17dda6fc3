"""Many sweeps of either sampler in one compiled call, with the draws that they keep."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from .core.steps import UNDEFINED, Info, blank_info
from .numerics import random
from .numerics.slots import put

CLUSTERS_PER_DRAW = 8  # room made in the buffers; with more, a call just returns fewer draws
ACCEPTANCE = "acceptance."  # and a move's name: (2,) accepted and proposed, in a draw's last sweep


class Plan(Protocol):
    """Sweep numbers count from 0 at the start of warm-up, and key each sweep's random numbers."""

    @property
    def key(self) -> Array: ...
    @property
    def warmup(self) -> Array: ...
    @property
    def thin(self) -> Array: ...
    def sweep(
        self, key: random.Key, model: Any, data: Any, state: Any, number: Array
    ) -> tuple[Any, Info]: ...

    def record(self, key: random.Key, model: Any, data: Any, state: Any) -> tuple[Any, Any]:
        """A draw's values by name: those per cluster, and those per draw, with "count"."""


class Stretch(NamedTuple):
    """The outcome of one call. If it overflowed, its last sweep and all it returns are void."""

    state: Any
    sweeps: Array  # done since the start of warm-up
    overflowed: Array
    capped: Array  # sweeps after warm-up in which `max_clusters` refused a move
    undefined: Array  # proposals after warm-up whose Metropolis ratio was NaN
    draws: Any = None  # entries of `per_draw` in use
    clusters: Any = None  # entries of `per_cluster` in use
    per_cluster: Any = None  # arrays by name, as is the next
    per_draw: Any = None


def advance(
    model: Any, room: int, data: Any, plan: Plan, state: Any, sweeps: Array, stop: Array
) -> Stretch:
    """Run from sweep `sweeps` until `stop`, an overflow, or `room` draws."""
    sweep_keys, record_keys = random.split(plan.key)

    @jax.jit
    def one_sweep(state: Any, number: Array) -> tuple[Any, Info]:
        return plan.sweep(random.hashed(sweep_keys, number), model, data, state, number)

    def next_sweep(carry: tuple[Stretch, Any]) -> tuple[Stretch, Any]:
        at = carry[0]
        (state, info), kept = one_sweep(at.state, at.sweeps), at.sweeps >= plan.warmup
        undefined = kept * sum(counts[UNDEFINED] for counts in info.counts.values())
        counted = at.capped + (info.capped & kept), at.undefined + jnp.int32(undefined)
        return Stretch(state, at.sweeps + 1, info.overflowed, *counted), info

    def stored(number: Array, state: Any, counts: dict[str, Array]) -> tuple[Any, Any]:
        per_cluster, per_draw = plan.record(random.hashed(record_keys, number), model, data, state)
        return per_cluster, per_draw | {ACCEPTANCE + k: v[:UNDEFINED] for k, v in counts.items()}

    def one_draw(carry: tuple[Stretch, Info]) -> tuple[Stretch, Info]:
        at = carry[0]
        kept = jnp.maximum(at.sweeps - plan.warmup, 0) // plan.thin
        due = plan.warmup + (kept + 1) * plan.thin
        now, info = lax.while_loop(
            lambda carry: (carry[0].sweeps < jnp.minimum(due, stop)) & ~carry[0].overflowed,
            next_sweep,
            (Stretch(*at[:5]), untried),
        )
        per_cluster, per_draw = stored(now.sweeps, now.state, info.counts)
        now = now._replace(
            draws=at.draws + (now.sweeps == due),
            clusters=at.clusters + jnp.where(now.sweeps == due, per_draw["count"], 0),
            per_cluster=jax.tree.map(
                lambda buffer, new: lax.dynamic_update_slice_in_dim(buffer, new, at.clusters, 0),
                at.per_cluster,
                per_cluster,
            ),
            per_draw=put(at.per_draw, at.draws, per_draw),
        )
        return now, info

    def going(carry: tuple[Stretch, Info]) -> Array:
        at = carry[0]
        has_room = (at.draws < room) & (at.clusters < room * CLUSTERS_PER_DRAW)
        return (at.sweeps < stop) & ~at.overflowed & has_room

    untried = blank_info(one_sweep, state, sweeps)
    of_clusters, common = jax.eval_shape(stored, sweeps, state, untried.counts)
    capacity = max((len(leaf) for leaf in jax.tree.leaves(of_clusters)), default=0)
    length, zero = room * CLUSTERS_PER_DRAW + capacity, jnp.int32(0)
    empty = (
        jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), of_clusters),
        jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), common),
    )
    first = Stretch(state, sweeps, jnp.array(False), zero, zero, zero, zero, *empty)
    return lax.while_loop(going, one_draw, (first, untried))[0]
