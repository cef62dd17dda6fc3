"""Which curves and pairs there are, and their scales.

A step adds a term, drops one or rescales one, with its coefficients integrated out. A pair's
first column is proposed more often if it has a large slope (heredity), and a second column by what
it would explain. So a step costs rows × columns, not × pairs.

These are reversible jumps (Green 1995). With m the marginal likelihood, r the prior odds of one
more term, and p and q the prior and the proposal of its columns, adding has the ratio
r (p/q) m'/m, and dropping its inverse. Rescaling has the ratio of the scales' prior times m'/m.
"""

from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.terms.basis import SIDE, basis_of, term_sds
from dpm_shrink.models.terms.curves import DECAYS, MOST_TERMS, Curves, CurvesHyper, as_chances
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import TermInputs
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import each, put, select, take
from dpm_shrink.samplers.regression import ridge

_KINDS = "add_term", "drop_term", "rescale_term"
STEPS = 4  # in a sweep
ADDING = 0.35  # the share of steps that try to add a term, and that try to drop one
STRONG = 40.0  # a sum of squared z-scores beyond which a column is no more likely to be picked


class Curve(NamedTuple):
    """Or a pair."""

    columns: Annotated[Array, OTHER]  # (2,)
    log_scale: Array
    decay: Array
    coef: Annotated[Array, OTHER]  # (WIDTH,)

    def sds(self) -> Array:
        return term_sds(self.columns[..., 0] > 0, self.log_scale, self.decay, jnp)


class CurveSet(NamedTuple):
    each: Annotated[Curve, OTHER]  # MOST_TERMS, of which the first `used` are in the model
    used: Array


def _nudged(key: random.Key, hyper: CurvesHyper, term: Curve, step: float) -> tuple[Curve, Array]:
    """With scale and decay moved at random, and the log of their prior's ratio."""
    moves = step * random.normal(key, (2, *term.decay.shape))
    new = term._replace(log_scale=term.log_scale + moves[0], decay=term.decay + 0.6 * moves[1])
    before, after = ((t.log_scale - jnp.log(hyper.term_scale)) ** 2 for t in (term, new))
    inside = (DECAYS[0] < new.decay) & (new.decay < DECAYS[1])
    return new, jnp.where(inside, (before - after) / (2 * hyper.term_spread**2), -jnp.inf)


def update_scales(key: random.Key, hyper: CurvesHyper, terms: CurveSet) -> tuple[CurveSet, Info]:
    """Random-walk Metropolis for each term's scale and decay s, on p(s) p(coef | s)."""
    step_key, accept = random.split(key)
    old = terms.each
    new, log_ratio = _nudged(step_key, hyper, old, 0.2)
    before, after = old.sds(), new.sds()
    log_ratio += jnp.log(jnp.prod(before / after, axis=1))
    log_ratio += jnp.sum((old.coef / before) ** 2 - (old.coef / after) ** 2, axis=1) / 2
    decision = metropolis(accept, log_ratio)
    scale, decay = decision.pick(old[1:3], new[1:3])
    info = decision.info("term_scales", jnp.arange(MOST_TERMS) < terms.used)
    return terms._replace(each=old._replace(log_scale=scale, decay=decay)), info


def revise(
    key: random.Key, belief: Curves, inputs: TermInputs, terms: CurveSet
) -> tuple[tuple[CurveSet, Array], Info]:
    """The terms after a few steps, and the (rows,) residuals that they leave."""
    hyper, layout, shapes = inputs.hyper, inputs.data.layout, inputs.data.shapes
    residual, weight, *_ = inputs.residuals
    assert shapes is not None
    first_prior = as_chances(belief.first_mass(layout))
    heirs = as_chances(first_prior.at[0].set(0.0) * abs(inputs.line)).at[0].set(0.0)
    first_chances = as_chances(first_prior + (1 - first_prior[0]) * heirs)

    def second_chances(first: Array, residual: Array) -> tuple[Array, Array]:
        """(1 + p,) the second column's prior and proposal chances, given (rows,) residuals."""
        probes = jnp.where(first > 0, shapes[first, :2], jnp.array([[1.0], [0.0]]))
        probes = (probes * inputs.residuals.weighted(residual))[:, None, None]
        line, bend = jnp.sum(shapes[:, : SIDE + 1] * probes, axis=-1) ** 2
        score = jnp.where(first > 0, (line + bend)[:, :2].sum(1), line[:, 1:].sum(1))
        prior = as_chances(belief.second_mass(layout, first))
        return prior, as_chances(
            prior * (1 + jnp.minimum(score / weight.sum(), STRONG) ** 4 / 2000)
        )

    def step(
        key: random.Key, adding: Array, dropping: Array, terms: CurveSet, residual: Array
    ) -> Any:
        pick, first_key, second_key, scale_key, decay_key, accept, coef_key = random.split(key, 7)
        slot = jnp.where(adding, terms.used, random.below(pick, terms.used))
        old = take(terms.each, slot)
        residual += jnp.where(adding, 0.0, old.coef @ basis_of(shapes, old.columns))

        def add_or_drop() -> tuple[Curve, Array]:
            drawn = random.categorical(first_key, jnp.log(first_chances))
            first = jnp.where(adding, drawn, old.columns[0])
            prior, chances = second_chances(first, residual)
            drawn = random.categorical(second_key, jnp.log(chances))
            second = jnp.where(adding, drawn, old.columns[1])
            odds = first_prior[first] * prior[second] / (first_chances[first] * chances[second])
            fresh = Curve(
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
        gram, linear = inputs.residuals.gram(basis), basis @ inputs.residuals.weighted(residual)
        sds = jnp.stack([old.sds() * ~adding, new.sds() * ~dropping])
        found = each(lambda sd: ridge.Normal.given(sd[:, None] * gram * sd, sd * linear), sds)
        evidence = jax.vmap(ridge.Normal.log_evidence)(found)
        decision = metropolis(accept, log_ratio + evidence[1] - evidence[0])
        chosen = (moved := decision.accepted).astype(jnp.int32)
        coef = sds[chosen] * take(found, chosen).draw(coef_key)
        term = select(moved, new, old)._replace(coef=coef)
        term = select(moved & dropping, take(terms.each, terms.used - 1), term)
        used = terms.used + (moved & adding) - (moved & dropping)
        counts = jnp.stack([adding, dropping, ~adding & ~dropping])[:, None] * decision.counts()
        return CurveSet(put(terms.each, slot, term), used), residual - coef @ basis, counts

    def attempt(number: Array, carry: tuple[CurveSet, Array, Array]) -> Any:
        kind_key, own = random.split(random.fold(key, number))
        kind, (terms, residual, so_far) = random.uniform(kind_key), carry
        adding, dropping = kind < ADDING, kind > 1 - ADDING
        possible = jnp.where(adding, terms.used < belief.most_terms(layout), terms.used > 0)
        move = partial(step, own, adding, dropping, terms, residual)
        terms, residual, counts = lax.cond(possible, move, lambda: (terms, residual, 0 * so_far))
        return terms, residual, so_far + counts

    start = terms, residual, jnp.zeros((len(_KINDS), 3), jnp.int32)
    terms, residual, counts = lax.fori_loop(0, STEPS, attempt, start)
    return (terms, residual), Info(dict(zip(_KINDS, counts, strict=True)))
