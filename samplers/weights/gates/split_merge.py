"""Split a gated group in two, or merge a group into the next.

The group that leaves gets a stick of its own, ahead of the one it left. Deviations and some common
terms are integrated out, so that a group can take over from a curve that mimicked it, or the
other way round. The new gate comes from a Laplace approximation, the noises from the rows'
residuals, and all else that is new from the prior.

It is a reversible jump (Green 1995). A split has the ratio

    r · m'/m · w'/w · p(θ')/q(θ') · q(σ)/p(σ) / q(rows),

and a merge its inverse. r is the prior odds of one more group, m the marginal likelihood of y, w
the product of the rows' weights, θ' the new gate, scales and two noises, σ the merged noise, and p
and q the prior and the proposal.

`stick`, `slot` and `splitting` are scalars. `columns` is (k,) positions in the design.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import cauchy

from dpm_shrink.models.axes import SLOT
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.core.axes import take_along
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import Model, SampledNoise, SlopeScaleMove
from dpm_shrink.samplers.core.state import Data, Regressions, State, Working
from dpm_shrink.samplers.core.steps import Info, Need
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import each, placed, put, select, take
from dpm_shrink.samplers.regression import joint
from dpm_shrink.samplers.regression.logistic import laplace, log_sigmoid
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.terms.blocks import traded
from dpm_shrink.samplers.weights.allocation import close_gaps

from . import launch, sticks
from .sticks import Sticks, in_stick_order, moved_to

GATE_COLUMNS = 17  # whose coefficients are fitted; the prior holds the others near 0
LOG_NOISE_LIMIT = 300.0  # a proposal beyond it is refused: its density would overflow


def needs(model: Model) -> Iterator[Need]:
    yield from sticks.needs(move := "splitting a gated group", model)
    yield Need(move, "a scale for each slope", isinstance(model.coefficients, SlopeScaleMove))


def split_or_merge(
    key: random.Key,
    model: Model,
    prior: RegressionPrior,
    data: Data,
    state: State,
    working: Working,
    splitting: Array,
) -> tuple[State, Info]:
    """`prior` is the gates'. A split needs a stick to spare, and a merge two in use."""
    keys = iter(random.split(key, 10))
    state = in_stick_order(next(keys), model, prior, data, state)
    fewer = state.weights.groups - ~splitting
    stick = random.below(next(keys), fewer)
    state = _moved(state, jnp.where(splitting, fewer, stick), stick, fewer)
    state = state._replace(count=fewer + 1)
    member = (state.labels == stick) | (state.labels == stick + 1)

    # The proposal must not depend on what is integrated out, nor on whether this is a split.
    of_clusters = RegressionPrior.of_clusters(model, data)
    sds = of_clusters.sds(state.regressions) * (jnp.arange(state.capacity) != stick)[:, None]
    columns = joint.free_columns(model, data, state, sds)
    freed = traded(next(keys), model, data, state, columns)
    working = working.less(-freed.present)
    noisy = model.response.noise.owner is not None
    design, seen = launch.rows_to_fit(model, data, state, working, columns, member)
    members, theirs = subjects.by_subject(data, state)
    inside = (theirs.labels == stick) | (theirs.labels == stick + 1)
    logits, gate, gap = launch.fitted(
        next(keys), data, design, joint.in_columns(members.design, columns).T, seen, inside, noisy
    )
    drawn = random.uniform(next(keys), logits.shape) < 1 / (1 + jnp.exp(-logits))
    going = inside & jnp.where(splitting, drawn, theirs.labels == stick)
    leaving = subjects.by_row(data, going, False)
    log_ratio = jnp.log(data.hyper.weights.group_ratio)
    log_ratio -= jnp.sum(log_sigmoid(jnp.where(going, logits, -logits)), where=inside)

    gates, of_gate = _opened(prior, state.weights.gates, stick, columns, 2 * gate, splitting)
    fit, of_gap = _opened(of_clusters, state.regressions, stick, columns, gap, splitting)
    state = state._replace(regressions=fit, weights=Sticks(state.weights.stick, gates, fewer + 1))
    log_ratio += of_gate + of_gap

    merged = jnp.where(member, stick + 1, state.labels)
    labels = jnp.stack([merged, jnp.where(leaving, stick, merged)])
    members, theirs = subjects.by_subject(data, state)
    gates, log_gate = _gate(next(keys), prior, members, theirs, stick, going, splitting)
    sides = jnp.stack([leaving, member & ~leaving, member])
    noises, log_noise = _noises(
        next(keys), of_clusters, data, state, design, seen, stick, sides, splitting
    )

    def version(which: Array) -> tuple[State, joint.Joint]:
        fit = state.regressions._replace(noise=noises[which])
        own = state._replace(labels=labels[which], regressions=fit)
        return own, joint.Joint.of(model, data, own, working, columns, freed.basis)

    found, evidence = each(lambda which: version(which)[1].common(), jnp.arange(2))
    log_ratio += log_gate + log_noise + evidence[1] - evidence[0]
    decision = metropolis(next(keys), jnp.where(splitting, log_ratio, -log_ratio))
    apart = (decision.accepted == splitting).astype(jnp.int32)

    standard = joint.draw_block(next(keys), model, data, columns, take(found, apart))
    state, rest = freed.put(version(apart)[0], standard), working.less(standard @ freed.basis)
    state = joint.draw_deviations(next(keys), model, data, state, rest, columns)
    state = state._replace(weights=Sticks(state.weights.stick, gates, fewer + apart))
    state = close_gaps(_moved(state, stick, jnp.where(apart, stick, fewer), fewer))
    return state, decision.info("split", splitting) | decision.info("merge", ~splitting)


def _moved(state: State, source: Array, place: Array, last: Array) -> State:
    """With a group and its gate moved from stick `source` to stick `place`.

    The spare group, at stick `last`, goes with gate `last` - 1.
    """
    order = moved_to(state.capacity, source, place)
    of_gates = moved_to(state.capacity - 1, *jnp.minimum(jnp.stack([source, place]), last - 1))
    stick, gates, groups = state.weights
    gates = gates._replace(coef=gates.coef[of_gates], local=take(gates.local, of_gates))
    labels = jnp.where(state.labels < 0, -1, moved_to(state.capacity, place, source)[state.labels])
    return take_along(SLOT, state, order)._replace(
        labels=labels, weights=Sticks(stick, gates, groups)
    )


def _opened(
    prior: RegressionPrior,
    fit: Regressions,
    slot: Array,
    columns: Array,
    wanted: Array,
    splitting: Array,
) -> tuple[Regressions, Array]:
    """Widen a new slot's prior for the largest `wanted` slope, which it would seldom allow.

    `wanted` is (k,) coefficients of `columns`. Also returns the log ratio of prior to proposal.
    """
    kernel, largest = prior.coefficients, 1 + jnp.argmax(abs(wanted[1:]))
    assert isinstance(kernel, SlopeScaleMove)
    column, local = columns[largest] - 1, take(fit.local, slot)
    usual = kernel.variances(prior.hyper, jax.tree.map(jnp.ones_like, local), fit.shared)[column]
    shift = jnp.log(jnp.maximum(wanted[largest] ** 2 / usual, 1.0))
    wide, log_wide = kernel.rescale_slope(
        prior.hyper, local, column, jnp.where(splitting, shift, 0.0)
    )
    _, log_narrow = kernel.rescale_slope(prior.hyper, wide, column, -shift)
    return fit._replace(local=put(fit.local, slot, wide)), log_wide - log_narrow


def _gate(
    key: random.Key,
    prior: RegressionPrior,
    data: Data,
    state: State,
    stick: Array,
    leaving: Array,
    splitting: Array,
) -> tuple[Any, Array]:
    """The split state's gates, and the log of the new one's likelihood × prior / proposal.

    `data` and `state` have a row for each subject, and `leaving` is a (subjects,) mask.
    """
    gates = state.weights.gates
    sd = prior.sd(take(gates.local, stick), gates.shared)
    columns, (key, rest_key) = joint.widest(data, sd, GATE_COLUMNS), random.split(key)
    coef = jnp.where(splitting, sd * random.normal(rest_key, sd.shape), gates.coef[stick])
    design, reached = data.design * data.layout.informs, state.labels >= stick
    offset, fitted = design @ placed(coef, columns, 0.0), joint.in_columns(design * sd, columns).T
    found = laplace(fitted, offset, leaving, reached)
    standard = jnp.where(splitting, found.draw(key), coef[columns] / sd[columns])
    logits, gap = offset + standard @ fitted, standard @ found.factor - found.half
    log_ratio = jnp.sum(log_sigmoid(jnp.where(leaving, logits, -logits)), where=reached)
    log_ratio += (gap @ gap - standard @ standard) / 2 - found.log_root_det()
    # The rows that leave no longer reach their old group's gate, which the last group lacks.
    taken = log_sigmoid(design @ take(gates.coef, stick + 1))
    log_ratio -= jnp.sum(taken, where=leaving & (stick + 2 < state.weights.groups))
    coef = put(gates.coef, stick, placed(coef, columns, standard * sd[columns]))
    return gates._replace(coef=coef), log_ratio


def _noises(
    key: random.Key,
    prior: RegressionPrior,
    data: Data,
    state: State,
    design: Array,
    working: Working,
    stick: Array,
    sides: Array,
    splitting: Array,
) -> tuple[Array, Array]:
    """(2, slots) the noises, merged and split, and the log ratio of their priors to proposals.

    `design` is (k, rows). `sides` is (3, rows): those that leave, those that stay, and both.
    """
    fit, hyper, kernel = state.regressions, prior.noise_hyper, prior.noise
    if kernel.owner != "local":  # then it is the same in both states
        return jnp.stack([fit.noise] * 2), jnp.zeros(())
    assert isinstance(kernel, SampledNoise)
    squares = each(lambda side: launch.regress(design, working, side)[1], sides)
    spare = data.weighted(sides).sum(1) - launch.real_columns(data, design) / 2
    centre, width = kernel.rough_posterior(hyper, fit.noise_scale, jnp.maximum(spare, 0), squares)
    # Cauchy, since the residuals mislead where curves are integrated out.
    drawn = centre + width * jnp.tan(jnp.pi * (random.uniform(key, (3,)) - 0.5))
    is_new, overflows = jnp.array([True, True, False]) == splitting, abs(drawn) > LOG_NOISE_LIMIT
    noise = select(is_new & ~overflows, jnp.exp(drawn), fit.noise[stick + jnp.array([0, 1, 1])])
    log_prior = kernel.log_prior(hyper, fit.noise_scale, noise)
    log_prior += kernel.log_normaliser(hyper, fit.noise_scale)
    log_ratio = (log_prior - cauchy.logpdf(jnp.log(noise), centre, width)) @ jnp.array([1.0, 1, -1])
    refusal = jnp.where(splitting, -jnp.inf, jnp.inf)
    log_ratio = jnp.where(jnp.any(is_new & overflows), refusal, log_ratio)
    split = put(put(fit.noise, stick, noise[0]), stick + 1, noise[1])
    return jnp.stack([put(fit.noise, stick + 1, noise[2]), split]), log_ratio
