"""A tempered chain has the posterior of the untempered one, and crosses where that cannot."""

import enumeration
import jax.numpy as jnp
import pytest
from cases import case

from dpm_shrink.samplers import tempering
from dpm_shrink.samplers.core.steps import Moves
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.sweep import sweep

pytestmark = pytest.mark.long


def tempered(key, model, data, state, moves):
    def on_rung(key, inverse, state):
        return sweep(key, model, tempering.at_temperature(data, inverse), state, moves)

    def height(state):
        """No step reads `moves.search`. Here it makes a wrong kernel of the same program."""
        return jnp.where(moves.search, 0.0, tempering.log_likelihood(model, data, state))

    parity = 1 + random.below(random.fold(key, 99), 2)
    return tempering.tempered(on_rung, height, key, state, parity, jnp.int32(0))[:2]


def test_enumeration():
    enumeration.check(case("tempered"), kernel=tempered)


@pytest.mark.parametrize("name", ["tempered-gates", "tempered-counts"])
def test_enumeration_with_gates_and_with_counts(name):
    soft = {"gate_intercept_variance": 0.5, "gate_slab_scale": 1.0}  # so that rows change stick
    own = case(name).but(noise_floor=0.6, alpha_shape=12, alpha_rate=10, **soft)
    options = {"kernel": tempered, "capacity": 40, "batches": 200 if "counts" in name else 40}
    enumeration.check(own, **options)
    wrong = own.knowing(weights=[0.5] * own.rows)  # as if a hotter rung were stored
    assert enumeration.compare(own, error=0.01, believed=wrong, **options)[1]


def test_swaps_that_are_never_refused_are_noticed():
    assert enumeration.compare(case("tempered"), Moves(search=True), 0.01, kernel=tempered)[1]
