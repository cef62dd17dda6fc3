"""Which trees there are, and their levels.

A step adds a tree, drops one or revises one, with its coefficients integrated out, and then draws
those. New trees and levels come from the prior. So with m the marginal likelihood and r the prior
odds of one more tree, adding has the ratio r m'/m, dropping its inverse, and a new level m'/m.
"""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import COLUMN, OTHER
from dpm_shrink.models.terms.basis import PLACE
from dpm_shrink.models.terms.trees import (
    BANDWIDTHS,
    DEEPER,
    LEVELS,
    MOST_TREES,
    SDS,
    Trees,
    TreesHyper,
    products,
    steps,
    summed,
)
from dpm_shrink.samplers.core.metropolis import corrected, correction_key, metropolis
from dpm_shrink.samplers.core.parts import TermInputs
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.core.steps import ACCEPTED, Info, blank_info
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import put, repeat, retry, select, take
from dpm_shrink.samplers.regression import ridge

JUMPS = 4  # visits in a sweep that add or drop a tree
REVISED, TRIES = 0.25, 4  # visits that revise one, for each tree, and the proposals in such a visit
RENEWING = 0.5  # the share of those that draw a level anew. The rest nudge a cut and the scales
_LOG_BANDWIDTHS = np.log(BANDWIDTHS)


class Tree(NamedTuple):
    columns: Annotated[Array, OTHER]  # (LEVELS,) 0 for a level that is not in use
    cuts: Annotated[Array, OTHER]
    log_bandwidth: Array
    log_scale: Array
    coef: Annotated[Array, OTHER]

    def steps(self, data: Data) -> Array:
        assert data.shapes is not None
        places, bandwidth = data.shapes[self.columns, PLACE], jnp.exp(self.log_bandwidth)
        return steps(places, self.columns, self.cuts, bandwidth, jnp)

    def values(self, data: Data) -> Array:
        return summed(self.steps(data), self.coef)

    def sds(self) -> Array:
        return jnp.exp(self.log_scale) * SDS


class Forest(NamedTuple):
    each: Annotated[Tree, OTHER]  # MOST_TREES, of which the first `used` are in the model
    used: Array
    log_chances: Annotated[Array, COLUMN]  # of a level's column, up to a constant


def _from_prior(key: random.Key, inputs: TermInputs, forest: Forest) -> Tree:
    """Its coefficients are placeholders."""
    column_key, uniform_key, scale_key = random.split(key, 3)
    hyper, allowed = inputs.hyper, inputs.data.layout.paired > 0
    log_chances = jnp.where(allowed, forest.log_chances, -jnp.inf)[:, None]
    noise = random.gumbel(column_key, (len(allowed), LEVELS))
    columns = jnp.argmax(log_chances + noise, axis=0).astype(jnp.int32)
    cuts, coins = random.uniform(uniform_key, (2, LEVELS))
    return Tree(
        columns * ((coins < DEEPER) | (jnp.arange(LEVELS) == 0)),
        cuts,
        _LOG_BANDWIDTHS[0] + np.ptp(_LOG_BANDWIDTHS) * coins[0],
        jnp.log(hyper.tree_scale) + hyper.tree_spread * random.normal(scale_key),
        jnp.zeros(len(SDS)),
    )


def _revised(key: random.Key, hyper: TreesHyper, old: Tree, fresh: Tree) -> tuple[Tree, Array]:
    """With one level as `fresh` has it, or else nudged. Also the log of the prior's ratio."""
    uniform_key, normal_key = random.split(key)
    uniform, normal = random.uniform(uniform_key, (2 + LEVELS,)), random.normal(normal_key, (3,))
    renewing, size = uniform[0] < RENEWING, uniform[1]
    race = uniform[2:] * (renewing | (old.columns > 0))
    chosen = race == race.max()
    step = jnp.where(renewing, 0.0, normal * jnp.exp(-2.5 * size))
    new = Tree(
        jnp.where(chosen & renewing, fresh.columns, old.columns),
        jnp.where(chosen & renewing, fresh.cuts, old.cuts + chosen * 0.4 * step[0]),
        old.log_bandwidth + step[1],
        old.log_scale + step[2],
        old.coef,
    )
    before, after = ((tree.log_scale - jnp.log(hyper.tree_scale)) ** 2 for tree in (old, new))
    inside = (abs(new.cuts - 0.5) < 0.5).all()
    inside &= (_LOG_BANDWIDTHS[0] < new.log_bandwidth) & (new.log_bandwidth < _LOG_BANDWIDTHS[1])
    return new, jnp.where(inside, (before - after) / (2 * hyper.tree_spread**2), -jnp.inf)


class _Candidate(NamedTuple):
    tree: Tree
    found: ridge.Normal  # its coefficients' posterior, in units of their prior sds
    evidence: Array


def _visit(
    key: random.Key,
    belief: Trees,
    inputs: TermInputs,
    forest: Forest,
    residual: Array,
    jumping: Any,
) -> tuple[tuple[Forest, Array], Info]:
    """One jump, or a few revisions of one tree. `residual` is (rows,), before and after."""
    coin, pick, tries_key, coef_key = random.split(key, 4)
    hyper, data, heads = inputs.hyper, inputs.data, random.uniform(coin) < 0.5
    adding, dropping = jumping & heads, jumping & ~heads
    possible = jnp.where(adding, forest.used < belief.most_trees(data.layout), forest.used > 0)
    # A large tree matters most and changes least, so revisions pick in proportion to the scale.
    scales = jnp.where(jumping, 1.0, jnp.exp(forest.each.log_scale))
    scales *= jnp.arange(MOST_TREES) < forest.used
    slot = jnp.where(adding, forest.used, random.categorical(pick, jnp.log(scales))) % MOST_TREES
    old, others = take(forest.each, slot), jnp.sum(scales, where=jnp.arange(MOST_TREES) != slot)
    rest = residual + jnp.where(adding, 0.0, old.values(data))

    def attempt(number: Array, carry: tuple[_Candidate, Array]) -> tuple[_Candidate, Array]:
        """Attempt 0 only finds the present tree's evidence, so that that is compiled once."""
        (present, counts), first = carry, (number == 0) & ~adding
        fresh_key, revise_key, accept = random.split(random.fold(tries_key, number), 3)
        fresh = _from_prior(fresh_key, inputs, forest)
        revised, log_ratio = _revised(revise_key, hyper, present.tree, fresh)
        tree = select(adding, fresh, select(first | dropping, old, revised))
        gram = inputs.residuals.gram(jnp.vstack([products(tree.steps(data)), rest]))
        sds = tree.sds()
        found = ridge.Normal.given(sds[:, None] * gram[:-1, :-1] * sds, sds * gram[:-1, -1])
        new = _Candidate(tree, found, found.log_evidence())
        before, after = (
            jnp.log1p(others * jnp.exp(-own.log_scale)) for own in (present.tree, tree)
        )
        log_ratio += before - after  # of being picked
        jump = jnp.where(adding, 1, -1) * (new.evidence + jnp.log(hyper.tree_ratio))
        log_ratio = jnp.where(first, jnp.inf, log_ratio + new.evidence - present.evidence)
        decision = metropolis(accept, jnp.where(jumping, jump, log_ratio))
        kept = select(decision.accepted | jumping, new, present)
        return kept, counts + decision.counts(jumping | ~first)

    nothing = _Candidate(old, ridge.Normal(jnp.eye(len(SDS)), 0 * old.coef), jnp.zeros(()))
    attempts = possible * jnp.where(jumping, 1, 1 + TRIES).astype(jnp.int32)
    last, counts = repeat(attempts, 1 + TRIES, attempt, (nothing, jnp.zeros(3, jnp.int32)))
    jumped = jumping & (counts[ACCEPTED] > 0)
    tree = last.tree._replace(coef=last.tree.sds() * last.found.draw(coef_key))
    rest -= jnp.where(jumping & (jumped == dropping), 0.0, tree.values(data))
    tree = select(jumped & dropping, take(forest.each, forest.used - 1), tree)
    used = forest.used + (jumped & adding) - (jumped & dropping)
    after = forest._replace(each=put(forest.each, slot, select(possible, tree, old)), used=used)
    kinds = {"add_tree": adding, "drop_tree": dropping, "revise_tree": ~jumping}
    info = Info({name: counts * tried for name, tried in kinds.items()})
    return (after, jnp.where(possible, rest, residual)), info


def revise(
    key: random.Key, belief: Trees, inputs: TermInputs, forest: Forest
) -> tuple[tuple[Forest, Array], Info]:
    """The forest after its visits, and the (rows,) residuals that it leaves."""

    @jax.jit
    def visit(number: Array, before: tuple[Forest, Array]) -> tuple[tuple[Forest, Array], Info]:
        own, correction = random.fold(key, number), inputs.residuals.correction
        after, info = _visit(own, belief, inputs, *before, number < JUMPS)
        kept, of_correction = corrected(
            correction_key(own), "trees", correction, before, after, lambda both: both[1]
        )
        return kept, info | of_correction

    def next_visit(carry: tuple[Array, tuple[Forest, Array], Info]) -> Any:
        at, info = visit(*carry[:2])
        return carry[0] + 1, at, carry[2] | info

    # The number of revisions is set by the number of trees, which they do not change.
    start = jnp.int32(0), (forest, inputs.residuals.values)
    _, at, info = retry(
        lambda carry: carry[0] < JUMPS + REVISED * carry[1][0].used,
        next_visit,
        (*start, blank_info(visit, *start)),
        JUMPS + int(REVISED * MOST_TREES),
    )
    return at, info
