"""Rows draw their clusters a block of slots at a time, and must do so as if from all at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.weights.allocation import _Drawn

pytestmark = pytest.mark.usefixtures("x64")
ROWS, OWN = 100_000, 77
BARRED = [-np.inf] * 4
SCORES = np.array([BARRED, [-900, -np.inf, -902, -899], BARRED, [-898, -901, -5000, -900.5]])


def drawn(scores, key_of_block=random.fold):
    found = _Drawn.nothing(jnp.full(ROWS, OWN, jnp.int32))
    for block, own in enumerate(scores):
        chance = random.uniform(key_of_block(random.key(0), block), (ROWS,))
        found = found.with_block(jnp.int32(4 * block), jnp.tile(own[:, None], ROWS), chance)
    return jax.tree.map(np.asarray, found)


def p_value(slots):
    expected, counts = ROWS * special.softmax(SCORES.ravel()), np.bincount(slots, minlength=16)
    assert not counts[expected == 0].any()
    return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue


def test_slots_are_drawn_in_proportion_and_their_sum_is_kept():
    top, total, slots = drawn(SCORES)
    assert p_value(slots) > 1e-3
    np.testing.assert_allclose(top + np.log(total), special.logsumexp(SCORES))


def test_they_would_not_be_if_blocks_shared_a_uniform():
    assert p_value(drawn(SCORES, lambda key, _: key).slot) < 1e-9


def test_a_row_with_no_choice_stays_and_a_nan_shows():
    assert (drawn(SCORES[:1]).slot == OWN).all()
    assert np.isnan(drawn(np.array([[0.0, np.nan, 1, 2], [9, 9, 9, 9]])).total).all()
