"""Moves that integrate out some of the mean's terms, and draw them anew."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.core.likelihood import corrected_regrouping, residuals, with_offset
from dpm_shrink.samplers.core.metropolis import correction_key
from dpm_shrink.samplers.core.parts import Block, Model, TermKernel
from dpm_shrink.samplers.core.state import Data, Residuals, State, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.regression import joint
from dpm_shrink.samplers.regression.prior import RegressionPrior

Move = Callable[[Data, State], tuple[State, Info]]


class Marginalised(NamedTuple):
    """Several terms' blocks as one."""

    basis: Array  # (coefficients, rows)
    present: Array  # (rows,)
    blocks: dict[str, Block]

    @staticmethod
    def of(data: Data, blocks: dict[str, Block]) -> "Marginalised":
        basis = jnp.concatenate([data.design.T[:0], *(own.basis for own in blocks.values())])
        present = sum((own.present for own in blocks.values()), jnp.zeros_like(data.y))
        return Marginalised(basis, present, blocks)

    def put(self, state: State, standard: Array) -> State:
        """The state with these (coefficients,) values, which are in units of their prior sds."""
        for name, block in self.blocks.items():
            own, standard = jnp.split(standard, [len(block.basis)])
            state = state.with_term(MEAN, name, block.put(own))
        return state


def _terms(
    model: Model, data: Data, state: State
) -> Iterator[tuple[TermKernel, tuple[Own, Data, Own]]]:
    """Each with its methods' arguments. A line comes first, where `joint.draw_block` expects it."""
    for term in sorted(model.common_terms(), key=lambda term: not term.has_slopes):
        yield term, (data.hyper.terms[MEAN][term.name], data, state.terms[MEAN][term.name])


def exactly(
    key: random.Key, name: str, model: Model, at: Current, move: Move
) -> tuple[State, Info]:
    """Makes exact a move that sums out any subjects' effects and uses any Gaussian surrogate.

    The move is given the effects at 0. Each effect then keeps its quantile in its full conditional.
    Were they drawn anew, one Metropolis correction would have to accept all subjects' at once.
    """
    data, state, working = at

    def left(state: State) -> Residuals:
        return residuals(model, with_offset(model, data, state), state, working)

    if (effects := model.subject_effects) is None:
        moved, info = move(data, state)
    else:
        own = state.terms[MEAN][effects.name]
        bare = state.with_term(MEAN, effects.name, effects.without_effects(own))
        standard = effects.standardised(data, own, left(bare))
        moved, info = move(with_offset(model, data, bare), bare)
        own = effects.restored(data, own, left(moved), standard)
        moved = moved.with_term(MEAN, effects.name, own)
    moved, of_correction = corrected_regrouping(
        correction_key(key),
        name,
        model,
        data,
        working,
        (state, moved),
        lambda own: left(own).values,
    )
    return moved, info | of_correction


def draw_together(key: random.Key, model: Model, at: Current) -> tuple[Current, Info]:
    """A Gibbs draw of the terms' blocks and the clusters' deviations."""
    if model.subject_effects is None and at.working.correction is None:
        state, offset = _draw(key, model, at.working, at.data, at.state)
        return at._replace(data=at.data._replace(offset=offset), state=state), NO_INFO

    def move(data: Data, state: State) -> tuple[State, Info]:
        return _draw(key, model, at.working, data, state)[0], NO_INFO

    state, info = exactly(key, "joint_draw", model, at, move)
    return at._replace(data=with_offset(model, at.data, state), state=state), info


def sometimes_together(
    keys: Iterator[random.Key], model: Model, at: Current
) -> tuple[Current, Info]:
    """`draw_together` in a random share of the sweeps: the lowest `rate` of the terms' blocks."""
    offered = [term.blocks(*own) for term, own in _terms(model, at.data, at.state)]
    if not any(offered):
        return at, NO_INFO
    coin, key = next(keys), next(keys)

    def draw() -> tuple[tuple[State, Array | None], Info]:
        (data, state, _), info = draw_together(key, model, at)
        return (state, data.offset), info

    due = random.uniform(coin) < min(own.rate for own in offered if own)
    (state, offset), info = when(due, draw, (at.state, at.data.offset))
    return at._replace(data=at.data._replace(offset=offset), state=state), info


def _draw(
    key: random.Key, model: Model, working: Working, data: Data, state: State
) -> tuple[State, Array]:
    """The state after the joint draw, and its new (rows,) offset."""
    common_key, own_key = random.split(key)
    sds = RegressionPrior.of_clusters(model, data).sds(state.regressions)
    columns = joint.free_columns(model, data, state, sds)
    regression = joint.Joint.of(model, data, state, working, columns, data.design.T[:0])
    each = {term.name: term.blocks(*own) for term, own in _terms(model, data, state)}
    block = Marginalised.of(data, {name: own.block(columns) for name, own in each.items() if own})
    held = data.offset - block.present
    found, _ = regression._replace(basis=block.basis, target=regression.target - held).common()
    standard = joint.draw_block(common_key, model, data, columns, found)
    state, offset = block.put(state, standard), held + standard @ block.basis
    rest = working.less(offset)
    return joint.draw_deviations(own_key, model, data, state, rest, columns), offset
