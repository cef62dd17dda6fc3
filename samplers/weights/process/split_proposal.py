"""Which clusters to split or merge, and how to split one.

Two anchor rows are drawn. In one cluster they propose to split it, in two to merge them. All that
the split's proposal depends on (the anchors and the union's rows) is the same in both states.

A row here is a subject, if there are any. `logits` and the masks `member`, `free` and `leaving` are
(rows,). `total` is the (statistics,) sums over the union's rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from dpm_shrink.models.series import gammaln
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.regression.logistic import log_sigmoid

NEIGHBOURS = (1, 1, 8, 32)  # the first anchor is the nearest to the second of this many rows
FITTING_ROUNDS = 2
MIX = (0.5, 0.25, 0.25)  # of fitted splits, arbitrary splits and splits that open a singleton


class Anchors(NamedTuple):
    stays: Array  # its cluster keeps its slot and scales
    leaves: Array


class Proposal(NamedTuple):
    """A split of one slot's rows, or a merge of two slots'."""

    kept: Array  # the slot of the rows that stay
    other: Array  # that of the rows that leave: the same, for a split
    member: Array
    leaving: Array
    log_ratio: Array  # the split's Metropolis-Hastings ratio, but for the likelihood of y
    possible: Array  # whether there were two anchors to draw

    def relabelled(self, state: State, split: Array, merged: Array) -> Array:
        """A split fills the next slot, and a merge moves the last into the slot that it frees."""
        target = jnp.where(split, state.count, self.kept)
        labels = jnp.where(self.leaving & (split | merged), target, state.labels)
        return jnp.where(merged & (labels == state.count - 1), self.other, labels)


def by_covariates(
    key: random.Key, model: Model, data: Data, state: State, anchors: Anchors, gains: Any = None
) -> Proposal:
    """A proposal that is fitted to x. Its ratio still lacks the partition's prior.

    `gains` is (rows,) the log likelihood that each row's y would gain by leaving, if that is known.
    """
    kept, other = state.labels[anchors.stays], state.labels[anchors.leaves]
    member = (state.labels == kept) | (state.labels == other)
    total = member.astype(float) @ data.statistics
    logits = fitted_logits(model, data, state, anchors, member, total, gains)
    row = jnp.arange(len(member))
    free = member & (row != anchors.stays) & (row != anchors.leaves)
    drawn = (free & draw_split(key, logits)) | (row == anchors.leaves)
    leaving = jnp.where(kept == other, drawn, state.labels == other)

    size = jnp.stack([jnp.sum(member & ~leaving), leaving.sum(), member.sum()])
    others = state.count - 2 + (kept == other)
    log_ratio = (
        _log_covariate_ratio(model, data, state, size, total, leaving)
        + log_anchor_chance(data.rows, others + 2, size[1])
        - log_anchor_chance(data.rows, others + 1, size[2])
        - log_split_chance(logits, free, leaving)
    )
    return Proposal(kept, other, member, leaving, log_ratio, data.rows > 1)


def _log_covariate_ratio(
    model: Model, data: Data, state: State, size: Array, total: Array, leaving: Array
) -> Array:
    """The log of m(A) m(B) / m(A ∪ B) for x alone.

    `size` is (3,) for those sets, `total` is the union's (statistics,) sums, and `leaving` is a
    (subjects,) mask.
    """
    sums = leaving.astype(float) @ data.statistics
    parts = jnp.stack([total - sums, sums, total, jnp.zeros_like(total)])
    marginals = jax.vmap(lambda *part: model.covariates.log_marginal(data, state.covariates, *part))
    return marginals(jnp.append(size, 0).astype(float), parts) @ jnp.array([1.0, 1, -1, -1])


def log_anchor_chance(rows: Array, count: Array, size: Array) -> Array:
    """Elementwise, the log probability that a row in a cluster of `size` is the leaving anchor.

    Half the time it is uniform over rows, and half over clusters, so as to reach small ones.
    """
    return jnp.log(0.5 / rows + 0.5 / (count * size.astype(float)))


def draw_anchors(key: random.Key, data: Data, state: State) -> Anchors:
    coin, cluster_key, leaves_key, candidates_key, number_key = random.split(key, 5)
    within = state.labels == random.below(cluster_key, state.count)
    leaves = random.any_of(leaves_key, jnp.where(random.uniform(coin) < 0.5, within, data.real))
    others = random.below(candidates_key, data.rows - 1, (max(NEIGHBOURS),))
    others += others >= leaves
    distance = (data.statistics[others] - data.statistics[leaves]) ** 2 @ data.layout.metric
    number = jnp.array(NEIGHBOURS)[random.below(number_key, len(NEIGHBOURS))]
    nearest = jnp.argmin(jnp.where(jnp.arange(len(others)) < number, distance, jnp.inf))
    return Anchors(others[nearest], leaves)


def fitted_logits(
    model: Model,
    data: Data,
    state: State,
    anchors: Anchors,
    member: Array,
    total: Array,
    gains: Any,
) -> Array:
    """Each row's log odds of leaving: by any `gains` or the nearer anchor, refined by EM."""
    ends = data.statistics[anchors.stays], data.statistics[anchors.leaves]
    direction = (ends[1] - ends[0]) * data.layout.metric
    size = member.sum()

    def refine(_: int, logits: Array) -> Array:
        share = jnp.where(member, jax.nn.sigmoid(logits), 0.0)
        leaving, sums = share.sum(), share @ data.statistics
        counts = jnp.stack([size - leaving, leaving])
        slopes, constant = jax.vmap(
            lambda *side: model.covariates.plug_in(data, state.covariates, *side)
        )(counts, jnp.stack([total - sums, sums]))
        constant += jnp.log(counts + 0.5)
        of_x = data.statistics @ (slopes[1] - slopes[0]) + constant[1] - constant[0]
        return of_x if gains is None else of_x + gains

    start = 10 * jnp.sign(data.statistics @ direction - (ends[0] + ends[1]) @ direction / 2)
    start = start if gains is None else jnp.where(gains.any(), gains, start)
    return lax.fori_loop(0, FITTING_ROUNDS, refine, start)


def draw_split(key: random.Key, logits: Array) -> Array:
    """Whether each row leaves, from the mixture of the three kinds of split."""
    kind_key, share_key, row_key = random.split(key, 3)
    kind = random.uniform(kind_key)
    unfitted = jnp.where(kind < MIX[0] + MIX[1], random.uniform(share_key), 0.0)
    chance = jnp.where(kind < MIX[0], jax.nn.sigmoid(logits), unfitted)
    return random.uniform(row_key, logits.shape) < chance


def log_split_chance(logits: Array, free: Array, leaving: Array) -> Array:
    """The log probability that `draw_split` treats the `free` rows as `leaving` says."""
    fitted = jnp.sum(log_sigmoid(jnp.where(leaving, logits, -logits)), where=free)
    left, stayed = jnp.sum(free & leaving), jnp.sum(free & ~leaving)
    beta = gammaln(jnp.stack([left, stayed, left + stayed + 1]) + 1.0) @ jnp.array([1.0, 1, -1])
    singleton = jnp.where(left == 0, 0.0, -jnp.inf)
    return logsumexp(jnp.stack([fitted, beta, singleton]) + jnp.log(jnp.array(MIX)))
