"""Moves on gated groups with the rows' labels summed out, which have to be redrawn after them.

A surplus group holds on to its rows as long as labels and gates are drawn in turn, and a sharp gate
barely moves. Without the labels, a step can drop a group or add one, put the groups in another
order, or stretch and shift a gate.

Each is a Metropolis-Hastings step on L = Π_i Σ_k w_k(x_i) p(y_i | k). Adding a group from the prior
has the ratio r L'/L, where r is the prior odds of one more, and dropping one its inverse.
Reordering has L'/L. Moving a gate g has L' p(g') / L p(g), times s^d if d of its coefficients are
stretched by s.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.axes import SLOT
from dpm_shrink.models.weights.gates.counted import allows
from dpm_shrink.samplers.core import likelihood, subjects
from dpm_shrink.samplers.core.axes import take_along
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import padding, random, series
from dpm_shrink.samplers.numerics.slots import map_occupied, repeat, select, take
from dpm_shrink.samplers.regression.prior import RegressionPrior

from .sticks import Sticks, in_stick_order, moved_to

_KINDS = "add_or_drop_group", "reorder_groups", "move_gate"
STEPS = 6  # of which the first adds or drops a group
REORDERING, STRETCHING = 0.3, 0.3  # shares of the others; the rest shift a gate
OPEN = 1.0  # the prior sd from which a gate's coefficient takes part in a stretch


class _Arrangement(NamedTuple):
    groups: Array
    order: Array  # (sticks,) each stick's slot
    gate_order: Array  # (gates,) each gate's place before the move, where its scales are
    gates: Array  # (gates, 1 + p)


def rearrange(
    key: random.Key, model: Model, prior: RegressionPrior, data: Data, state: State
) -> tuple[State, Info]:
    """`prior` is the gates'. Every stick in use counts as occupied afterwards."""
    open_key, step_key = random.split(key)
    state = in_stick_order(open_key, model, prior, data, state)
    (_, gates, groups), sticks = state.weights, state.capacity
    members = subjects.by_subject(data, state)[0]
    design = (members.design * data.layout.informs).T
    sds = padding.only(padding.with_intercept(data.layout.real_slopes), prior.sds(gates))
    log_densities = map_occupied(
        lambda slot: likelihood.log_likelihoods(model, data, state, slot[None])[:, 0],
        state.count,
        sticks,
    )

    def log_target(at: _Arrangement) -> Array:
        """log L, by the recursion p = g f + (1 - g) p from the last stick back to the first.

        g is a gate's probability and f its group's density. p is held in units of exp(top).
        """

        def peel(back: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            stick = at.groups - 2 - back
            own, logits = log_densities[at.order[stick]], at.gates[stick] @ design
            top, small = jnp.maximum(own, carry[0]), jnp.exp(-abs(logits))
            taken, passed = jnp.where(logits > 0, 1.0, small), jnp.where(logits > 0, small, 1.0)
            lesser = jnp.exp(-abs(own - carry[0]))
            taken *= jnp.where(own < top, lesser, 1.0)
            passed *= jnp.where(own < top, 1.0, lesser)
            return top, (taken + passed * carry[1]) / (1 + small)

        last = log_densities[at.order[at.groups - 1]]
        top, rest = repeat(at.groups - 1, sticks - 1, peel, (last, jnp.ones_like(last)))
        return jnp.sum(top + series.log(rest), where=members.real)

    def step(number: Array, carry: tuple[_Arrangement, Array, Array]) -> Any:
        at, present, counts = carry
        kind_key, own, accept = random.split(random.fold(step_key, number), 3)
        kind = random.uniform(kind_key)
        which = jnp.where(number == 1, 0, 1 + (kind > REORDERING))
        proposals: Any = (
            lambda: _add_or_drop(own, at, data.hyper.weights),
            lambda: _reorder(own, at),
            lambda: _nudge(own, at, sds, kind > 1 - STRETCHING),
        )
        new, log_ratio = lax.switch(which, proposals)
        new, log_ratio = select(number == 0, (at, 0.0), (new, log_ratio))
        possible = log_ratio != -jnp.inf
        found = lax.cond(possible, lambda: log_target(new), lambda: present)
        decision = metropolis(accept, jnp.where(number == 0, jnp.inf, log_ratio + found - present))
        counts = counts.at[which].add(decision.counts(possible & (number > 0)))
        return *decision.pick((at, present), (new, found)), counts

    places = jnp.arange(sticks, dtype=jnp.int32)
    first = _Arrangement(groups, places, places[:-1], gates.coef)
    # Step 0 only finds the present density, so that `log_target` is compiled once.
    start = first, jnp.zeros(()), jnp.zeros((len(_KINDS), 3), jnp.int32)
    at, _, counts = lax.fori_loop(0, STEPS + 1, step, start)
    gates = gates._replace(coef=at.gates, local=take(gates.local, at.gate_order))
    state = take_along(SLOT, state, at.order)
    state = state._replace(count=at.groups, weights=Sticks(places, gates, at.groups))
    return state, Info(dict(zip(_KINDS, counts, strict=True)))


def _permuted(at: _Arrangement, of_groups: Array, of_gates: Array) -> _Arrangement:
    """Reordered by a (sticks,) permutation of the groups and a (gates,) one of the gates."""
    return _Arrangement(at.groups, at.order[of_groups], at.gate_order[of_gates], at.gates[of_gates])


def _add_or_drop(key: random.Key, at: _Arrangement, hyper: Any) -> tuple[_Arrangement, Array]:
    """Insert the spare group and gate, drawn from the prior, ahead of any stick; or drop one."""
    coin, pick = random.split(key)
    adding, sticks = random.uniform(coin) < 0.5, len(at.order)
    fewer = jnp.where(adding, at.groups, at.groups - 1)
    place = random.below(pick, fewer)

    def shuffle(length: int, spare: Array) -> Array:
        return moved_to(length, *select(adding, (spare, place), (place, spare)))

    new = _permuted(at, shuffle(sticks, fewer), shuffle(sticks - 1, fewer - 1))
    log_ratio = jnp.where(adding, 1, -1) * jnp.log(hyper.group_ratio)
    possible = allows(hyper, fewer + adding, sticks)
    return new._replace(groups=fewer + adding), jnp.where(possible, log_ratio, -jnp.inf)


def _reorder(key: random.Key, at: _Arrangement) -> tuple[_Arrangement, Array]:
    """A group moves with its gate; or the last two swap, which only changes their gate's sign."""
    source, place = random.below(key, at.groups - 1, (2,))
    last, sticks, swap = at.groups - 2, len(at.order), source == place
    of_groups = moved_to(sticks, *select(swap, (last, last + 1), (source, place)))
    new = _permuted(at, of_groups, moved_to(sticks - 1, source, place))
    sign = jnp.where(swap & (jnp.arange(sticks - 1) == last), -1.0, 1.0)
    return new._replace(gates=new.gates * sign[:, None]), jnp.where(last < 0, -jnp.inf, 0.0)


def _nudge(
    key: random.Key, at: _Arrangement, sds: Array, stretching: Array
) -> tuple[_Arrangement, Array]:
    """Stretch a gate, which sharpens its border in place, or move one of its coefficients.

    `sds` is the (gates, 1 + p) prior sds.
    """
    pick, column_key, size_key, step_key = random.split(key, 4)
    gate = random.below(pick, at.groups - 1)
    old, sd = at.gates[gate], sds[at.gate_order[gate]]
    step = random.normal(step_key) * jnp.exp(-2 * random.uniform(size_key))
    stretched = (sd > OPEN) & stretching
    shifted = (jnp.arange(len(sd)) == random.categorical(column_key, jnp.log(sd))) & ~stretching
    new = old * jnp.exp(0.7 * step * stretched) + shifted * step * jnp.minimum(sd, 2.0)
    log_ratio = jnp.sum((old / sd) ** 2 - (new / sd) ** 2, where=stretched | shifted) / 2
    log_ratio += 0.7 * step * stretched.sum()
    new_gates = at.gates.at[gate].set(new)
    return at._replace(gates=new_gates), jnp.where(at.groups > 1, log_ratio, -jnp.inf)
