"""Split-merge moves (Jain and Neal 2004) for a Dirichlet or Pitman-Yor process.

Coefficients, covariate parameters and subjects' effects are integrated out. The part that stays
keeps the cluster's scales and noise. The part that leaves draws new ones from the prior, which
cancels. With A and B the parts, the Metropolis-Hastings ratio of a split is

    R = p(A, B) m(A) m(B) a(split) / (p(A ∪ B) m(A ∪ B) a(merged) q(A, B)),

where p is the partition's prior, m the marginal likelihood of x and y, a the chance of the anchors
and q that of the proposed split. A merge has the inverse.

The factor R_y that comes from y is costly, so acceptance is delayed. Let R₀ be the rest of R, and
R₁ be R₀ clipped to between exp(-M) and exp(M), for a margin M. The proposal must pass one test with
the ratio R₀/R₁, and only then a second with the ratio R₁ R_y. Any M is exact.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.core.likelihood import cluster_lines, corrected_regrouping, noise_variances
from dpm_shrink.samplers.core.metropolis import Decision, correction_key, metropolis
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import each, put, select, sizes, take
from dpm_shrink.samplers.numerics.sorting import sort_rows
from dpm_shrink.samplers.regression import gaussian, regressions
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.regression.rows import cluster_rows

from .split_proposal import Proposal

# The response is looked at only if the rest of the ratio leaves it a chance: delayed acceptance
# (Christen and Fox 2005). Any margin is exact; this one rarely refuses a move that y favours.
MARGIN, MARGIN_PER_ROW = 20.0, 0.7


def split_merge(
    key: random.Key, model: Model, at: Current, proposal: Proposal
) -> tuple[State, Info]:
    """Accept or refuse a proposal, for which the first two streams of `key` may have been used.

    With subjects' effects it has to run within `terms.joint.exactly`, which then corrects it.
    """
    first_key, scales_key, second_key, coef_key = random.split(key, 6)[2:]
    rows, before, working = at
    data, state = subjects.by_subject(rows, before)
    kept, other, member, leaving, log_ratio, possible = proposal
    splitting = kept == other
    direction = jnp.where(splitting, 1.0, -1.0)
    side = subjects.by_row(rows, jnp.where(member, leaving, 2), 2)  # staying, leaving or neither
    margin = MARGIN + MARGIN_PER_ROW * jnp.sum(side < 2)
    remainder = jnp.clip(log_ratio, -margin, margin)
    promising = metropolis(first_key, direction * (log_ratio - remainder))

    fit, prior = state.regressions, RegressionPrior.of_clusters(model, rows)
    current = fit.local, fit.noise

    def consider() -> tuple[Decision, Any]:
        local_key, noise_key = random.split(scales_key)
        fresh = (
            model.coefficients.draw_local(local_key, prior.hyper, fit.coef.shape[1] - 1),
            prior.noise.draw(noise_key, prior.noise_hyper, fit),
        )
        theirs = select(splitting, fresh, take(current, other))
        log_y = _log_response_ratio(model, at, side, take(current, kept), theirs)
        return metropolis(second_key, direction * (remainder + log_y)), theirs

    refused = promising._replace(accepted=jnp.array(False))
    decision, scales = lax.cond(
        promising.accepted & possible, consider, lambda: (refused, take(current, kept))
    )
    accepted = decision.accepted
    capped = accepted & splitting & (state.count >= data.hyper.max_clusters)
    split, merged = accepted & splitting & ~capped, accepted & ~splitting

    labels, last = proposal.relabelled(state, split, merged), state.count - 1
    target = jnp.where(split, state.count, jnp.where(merged, other, last))
    local, noise = put(current, target, select(split, scales, take(current, last)))
    info = decision.info("split", possible & splitting) | decision.info("merge", ~splitting)
    info = info._replace(overflowed=split & (state.count == state.capacity), capped=capped)
    count = jnp.minimum(state.count + split - merged, state.capacity)
    fit = fit._replace(local=local, noise=noise)
    state = before._replace(labels=subjects.by_row(rows, labels), count=count, regressions=fit)
    if working.correction is None and model.subject_effects is None:
        return state, info

    def judged() -> tuple[State, Info]:
        """Only changed clusters are redrawn, and so enter a surrogate's correction."""
        changed = sizes(jnp.where(member, labels, -1), state.capacity) > 0
        carried = put(fit.coef, target, take(fit.coef, last))
        coef = jnp.where(changed[:, None], _drawn(coef_key, model, rows, state, working), carried)
        after = state._replace(regressions=fit._replace(coef=coef))
        if model.subject_effects:
            return after, NO_INFO

        def residuals(state: State) -> Array:
            return working.target - cluster_lines(rows, state)

        accept = correction_key(coef_key)
        return corrected_regrouping(accept, "split_or_merge", model, at, after, residuals)

    state, of_correction = when(split | merged, judged, before)
    return state, info | of_correction


def _independent(
    model: Model, data: Data, state: State, working: Working, precision: Array
) -> tuple[Array, Array, Array | float]:
    """The whitened design and target, with any effects summed out at this (rows,) precision.

    Also the log determinant that the effects add.
    """
    shared = state.regressions.shared
    design, target = model.coefficients.whiten(shared, data.design, working.target)
    if (effects := model.subject_effects) is None:
        return design, target, 0.0
    current, both = state.terms[MEAN][effects.name], jnp.vstack([design.T, target])
    both, log_det = effects.decorrelated(data, current, precision, both)
    return both[:-1].T, both[-1], log_det


def _drawn(key: random.Key, model: Model, data: Data, state: State, working: Working) -> Array:
    """(slots, 1 + p) coefficients from their full conditional."""
    prior = RegressionPrior.of_clusters(model, data)
    precision = working.weight / take(noise_variances(model, data, state), state.labels)
    design, target, _ = _independent(model, data, state, working, precision)
    sets = cluster_rows(design, working._replace(target=target), state)
    sets = sets._replace(buckets=sets.buckets[::-3][::-1])
    return regressions.draw_coefficients(key, prior, state.regressions, sets)[0].coef


def _log_response_ratio(model: Model, at: Current, side: Array, kept: Any, theirs: Any) -> Array:
    """`side` is (rows,): 0 stays, 1 leaves, 2 neither. `kept` and `theirs` are scales and noise."""
    data, state, working = at
    prior = RegressionPrior.of_clusters(model, data)
    kernel, shared = prior.coefficients, state.regressions.shared
    buckets = gaussian.row_buckets(*data.design.shape)[::-3][::-1]  # few, as this seldom runs
    order, parts = sort_rows(side, 3), jnp.stack([side == 0, side == 1, side < 2])
    size = parts.sum(axis=1, dtype=jnp.int32)
    mass = size if working.power is None else parts @ working.power

    def term(part: Array) -> Array:
        local, noise = select(part == 1, theirs, kept)
        variance = prior.variance(noise)
        first, precision = jnp.where(part == 1, size[0], 0), parts[part] * working.weight / variance
        design, target, log_det = _independent(model, data, state, working, precision)
        rows = gaussian.Rows(design, target, working.weight, order, first, size[part])
        factor = jnp.ones(1) / (1.0 if kernel.scaled_by_noise else variance)
        relative = kernel.variances(prior.hyper, local, shared)[None] * factor[:, None]
        found = gaussian.evidence(rows, relative, buckets)
        log_y = found.log_likelihood(mass[part], variance, prior.intercept_variance)[0]
        log_y -= log_det / 2
        return jnp.where(part == 2, -log_y, log_y)

    return each(term, jnp.arange(3)).sum()
