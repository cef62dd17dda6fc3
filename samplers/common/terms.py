"""Which curves and pairs there are, and their scales.

A step adds a term, drops one or rescales one, with its coefficients integrated out. Columns are
proposed by heredity and by what they would explain, so a step costs rows × columns, not × pairs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.common.basis import SIDE, WIDTH, term_sds
from dpm_shrink.models.common.smooth import DECAYS, MOST_TERMS, CommonSmooth, as_chances, basis_of
from dpm_shrink.models.hyper import Hyper
from dpm_shrink.samplers.numerics import random, ridge
from dpm_shrink.samplers.numerics.slots import add_occupied, each, put, select, take
from dpm_shrink.samplers.state import Data

STEPS = 4  # in a sweep
ADDING = 0.35  # the share of steps that try to add a term, and that try to drop one
STRONG = 40.0  # a sum of squared z-scores beyond which a column is no more likely to be picked


class Term(NamedTuple):
    columns: Array  # (2,)
    log_scale: Array
    decay: Array
    coef: Array  # (WIDTH,)

    def sds(self) -> Array:
        return term_sds(self.columns[..., 0] > 0, self.log_scale, self.decay, jnp)


class Terms(NamedTuple):
    each: Term  # with a leading axis of MOST_TERMS, of which the first `used` are in the model
    used: Array


def start() -> Terms:
    ones = np.ones(MOST_TERMS)
    values: Any = np.zeros((MOST_TERMS, 2), np.int32), ones, ones, np.ones((MOST_TERMS, WIDTH))
    none: Any = np.int32(0)
    return Terms(Term(*values), none)


def total(shapes: Array, terms: Terms) -> Array:
    """(rows,) the sum of the terms."""

    def one(slot: Array) -> Array:
        term = take(terms.each, slot)
        return term.coef @ basis_of(shapes, term.columns)

    return add_occupied(one, terms.used, MOST_TERMS, jnp.zeros(shapes.shape[-1]))


def _nudged(key: random.Key, hyper: Hyper, term: Term, step: float) -> tuple[Term, Array]:
    """With scale and decay moved at random, and the log of their prior's ratio."""
    moves = step * random.normal(key, (2, *term.decay.shape))
    new = term._replace(log_scale=term.log_scale + moves[0], decay=term.decay + 0.6 * moves[1])
    before, after = ((t.log_scale - jnp.log(hyper.term_scale)) ** 2 for t in (term, new))
    inside = (DECAYS[0] < new.decay) & (new.decay < DECAYS[1])
    return new, jnp.where(inside, (before - after) / (2 * hyper.term_spread**2), -jnp.inf)


def update_scales(key: random.Key, hyper: Hyper, terms: Terms) -> Terms:
    """Every term's scale and decay, given its coefficients."""
    step_key, accept = random.split(key)
    old = terms.each
    new, log_ratio = _nudged(step_key, hyper, old, 0.2)
    before, after = old.sds(), new.sds()
    log_ratio += jnp.log(jnp.prod(before / after, axis=1))
    log_ratio += jnp.sum((old.coef / before) ** 2 - (old.coef / after) ** 2, axis=1) / 2
    scale, decay = select(ridge.accepts(accept, log_ratio), new[1:3], old[1:3])
    return terms._replace(each=old._replace(log_scale=scale, decay=decay))


def revise(
    key: random.Key,
    belief: CommonSmooth,
    data: Data,
    terms: Terms,
    residual: Array,
    weight: Array,
    slopes: Array,
) -> tuple[Terms, Array]:
    """The terms after a few steps, and the residual, which is less all of them.

    `slopes` guide the choice of a pair's first column.
    """
    hyper, layout, shapes = data.hyper, data.layout, data.shapes
    assert shapes is not None
    first_prior = as_chances(belief.first_mass(layout))
    heirs = as_chances(first_prior.at[0].set(0.0) * abs(slopes)).at[0].set(0.0)
    first_chances = as_chances(first_prior + (1 - first_prior[0]) * heirs)
    simple = shapes[:, : SIDE + 1].reshape(-1, len(weight))

    def second_chances(first: Array, residual: Array) -> tuple[Array, Array]:
        """In the prior, and in the proposal."""
        probes = jnp.where(first > 0, shapes[first, :2], jnp.array([[1.0], [0.0]]))
        line, bend = (
            (simple @ v).reshape(len(shapes), -1) ** 2 for v in probes * weight * residual
        )
        score = jnp.where(first > 0, (line + bend)[:, :2].sum(1), line[:, 1:].sum(1))
        prior = as_chances(belief.second_mass(layout, first))
        return prior, as_chances(
            prior * (1 + jnp.minimum(score / weight.sum(), STRONG) ** 4 / 2000)
        )

    def step(key: random.Key, adding: Array, dropping: Array, terms: Terms, residual: Array) -> Any:
        pick, first_key, second_key, scale_key, decay_key, accept, coef_key = random.split(key, 7)
        slot = jnp.where(adding, terms.used, random.below(pick, terms.used))
        old = take(terms.each, slot)
        residual += jnp.where(adding, 0.0, old.coef @ basis_of(shapes, old.columns))

        def add_or_drop() -> tuple[Term, Array]:
            drawn = random.categorical(first_key, jnp.log(first_chances))
            first = jnp.where(adding, drawn, old.columns[0])
            prior, chances = second_chances(first, residual)
            drawn = random.categorical(second_key, jnp.log(chances))
            second = jnp.where(adding, drawn, old.columns[1])
            odds = first_prior[first] * prior[second] / (first_chances[first] * chances[second])
            fresh = Term(
                jnp.stack([first, second]),
                jnp.log(hyper.term_scale) + hyper.term_spread * random.normal(scale_key),
                DECAYS[0] + (DECAYS[1] - DECAYS[0]) * random.uniform(decay_key),
                old.coef,
            )
            return fresh, jnp.where(adding, 1, -1) * jnp.log(hyper.term_ratio * odds)

        new, log_ratio = lax.cond(
            adding | dropping, add_or_drop, lambda: _nudged(scale_key, hyper, old, 0.6)
        )
        basis = basis_of(shapes, new.columns)
        gram, pull = (basis * weight) @ basis.T, basis @ (weight * residual)
        sds = jnp.stack([old.sds() * ~adding, new.sds() * ~dropping])
        found = each(lambda sd: ridge.Normal.given(sd[:, None] * gram * sd, sd * pull), sds)
        evidence = jax.vmap(ridge.Normal.log_evidence)(found)
        moved = ridge.accepts(accept, log_ratio + evidence[1] - evidence[0])
        chosen = moved.astype(jnp.int32)
        coef = sds[chosen] * take(found, chosen).draw(coef_key)
        term = select(moved, new, old)._replace(coef=coef)
        term = select(moved & dropping, take(terms.each, terms.used - 1), term)
        used = terms.used + (moved & adding) - (moved & dropping)
        return Terms(put(terms.each, slot, term), used), residual - coef @ basis

    def attempt(number: Array, carry: tuple[Terms, Array]) -> Any:
        kind_key, own = random.split(random.fold(key, number))
        kind, used = random.uniform(kind_key), carry[0].used
        adding, dropping = kind < ADDING, kind > 1 - ADDING
        possible = jnp.where(adding, used < belief.most_terms(layout), used > 0)
        return lax.cond(possible, lambda: step(own, adding, dropping, *carry), lambda: carry)

    return lax.fori_loop(0, STEPS, attempt, (terms, residual))
