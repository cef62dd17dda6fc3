"""Split-merge moves, with coefficients and covariate parameters integrated out.

The part that stays keeps the cluster's scales and noise; the part that leaves draws its own from
the prior, which cancels in the ratio. Ratios below are of the split state to the merged one.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import gaussian, random, split_proposal
from .parts import Model
from .slots import put, take
from .state import Data, Report, State, Working

# The response is looked at only if the rest of the ratio leaves it a chance: delayed acceptance
# (Christen and Fox 2005). Any margin is exact; this one rarely costs a move that y would carry.
MARGIN, MARGIN_PER_ROW = 20.0, 0.7


def split_merge(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    working: Working,
    log_split_odds: Callable[[Array, Array], Array],
) -> tuple[State, Report]:
    anchor_key, split_key, first_key, scales_key, second_key = random.split(key, 5)
    anchors = split_proposal.draw_anchors(anchor_key, data, state)
    kept, other = state.labels[anchors.stays], state.labels[anchors.leaves]
    splitting = kept == other
    member = (state.labels == kept) | (state.labels == other)
    total = member.astype(float) @ data.summands
    logits = split_proposal.fitted_logits(model, data, state, anchors, member, total)
    row = jnp.arange(len(member))
    free = member & (row != anchors.stays) & (row != anchors.leaves)
    drawn = (free & split_proposal.draw_split(split_key, logits)) | (row == anchors.leaves)
    leaving = jnp.where(splitting, drawn, state.labels == other)

    size = jnp.stack([jnp.sum(member & ~leaving), leaving.sum(), member.sum()])
    others = state.count - 2 + splitting
    log_ratio = (
        log_split_odds(others, size.astype(float))
        + _log_covariate_ratio(model, data, state, size, total, leaving)
        + split_proposal.log_anchor_chance(data.rows, others + 2, size[1])
        - split_proposal.log_anchor_chance(data.rows, others + 1, size[2])
        - split_proposal.log_split_chance(logits, free, leaving)
    )
    direction = jnp.where(splitting, 1.0, -1.0)
    margin = MARGIN + MARGIN_PER_ROW * size[2]
    remainder = jnp.clip(log_ratio, -margin, margin)
    promising = -random.exponential(first_key) < direction * (log_ratio - remainder)

    fit = state.regressions
    current = fit.local, fit.noise

    def consider() -> tuple[Array, Any]:
        local_key, noise_key = random.split(scales_key)
        fresh = (
            model.coefficients.draw_local(local_key, data.hyper, fit.coef.shape[1] - 1),
            model.response.draw_noise(noise_key, data.hyper, fit),
        )
        theirs = _select(splitting, fresh, take(current, other))
        order = gaussian.sort_rows(jnp.where(member, leaving, 2))
        log_y = _log_response_ratio(
            model, data, state, working, order, size, take(current, kept), theirs
        )
        return -random.exponential(second_key) < direction * (remainder + log_y), theirs

    accepted, scales = lax.cond(
        promising & (data.rows > 1),
        consider,
        lambda: (jnp.array(False), take(current, kept)),
    )
    capped = accepted & splitting & (state.count >= data.hyper.max_clusters)
    split, merged = accepted & splitting & ~capped, accepted & ~splitting

    # A split fills the next slot; a merge moves the last cluster into the slot it frees.
    last = state.count - 1
    labels = jnp.where(
        leaving & (split | merged), jnp.where(split, state.count, kept), state.labels
    )
    labels = jnp.where(merged & (labels == last), other, labels)
    target = jnp.where(split, state.count, jnp.where(merged, other, last))
    local, noise = put(current, target, _select(split, scales, take(current, last)))
    report = Report(overflowed=split & (state.count == state.capacity), capped=capped)
    count = jnp.minimum(state.count + split - merged, state.capacity)
    fit = fit._replace(local=local, noise=noise)
    return state._replace(labels=labels, count=count, regressions=fit), report


def _select(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _log_covariate_ratio(
    model: Model, data: Data, state: State, size: Array, total: Array, leaving: Array
) -> Array:
    sums = leaving.astype(float) @ data.summands
    parts = jnp.stack([total - sums, sums, total, jnp.zeros_like(total)])
    marginals = jax.vmap(lambda *part: model.covariates.log_marginal(data, state.x_shared, *part))
    return marginals(jnp.append(size, 0).astype(float), parts) @ jnp.array([1.0, 1, -1, -1])


def _log_response_ratio(
    model: Model,
    data: Data,
    state: State,
    working: Working,
    order: Array,
    size: Array,
    kept: Any,
    theirs: Any,
) -> Array:
    """`order` lists the rows that stay, then those that leave; the rest are scales and noise."""
    prior, hyper, shared = model.coefficients, data.hyper, state.regressions.shared
    design, target = prior.whiten(shared, data.design, working.target)
    buckets = gaussian.row_buckets(*design.shape)[::-3][::-1]  # few, as this seldom runs
    size = size.astype(jnp.int32)

    def add(part: Array, ratio: Array) -> Array:
        local, noise = _select(part == 1, theirs, kept)
        variance = model.response.variance(hyper, noise)
        first = jnp.where(part == 1, size[0], 0)
        rows = gaussian.Rows(design, target, working.weight, order, first, size[part])
        factor = jnp.ones(1) / (1.0 if prior.scaled_by_noise else variance)
        relative = prior.variances(hyper, local, shared)[None] * factor[:, None]
        found = gaussian.evidence(rows, relative, buckets)
        log_y = found.log_likelihood(size[part], variance, prior.intercept_variance(hyper))[0]
        return ratio + jnp.where(part == 2, -log_y, log_y)

    return lax.fori_loop(0, 3, add, jnp.zeros(()))
