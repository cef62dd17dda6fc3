"""Geweke tests of the smooth model's sweep, from draws of its NumPyro program.

Parameters and responses are drawn together. Sweeps given those responses must then leave the
distribution of every function of the two unchanged.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from replicates import departures, jit
from smooth_cases import arranged, prior_trace, state_at

from dpm_shrink.engine.warmup.smooth_plan import SmoothPlan
from dpm_shrink.samplers import tempering
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.smooth import density, hamiltonian
from dpm_shrink.samplers.smooth.density import by_unit, joint

pytestmark = pytest.mark.usefixtures("x64")

SWEEPS, LARGEST_Y = 6, 1e3  # selecting on the responses leaves every posterior as it is


def features(own, data, state):
    """Bounded functions of the parameters, and of those with the responses."""
    found, blocks = joint(own.model, data, state.position), own.blocks
    position, sizes = state.position[blocks.live > 0], jnp.log(state.scales / blocks.scale)
    sds = jnp.where(blocks.scaled, state.scales, 1.0)[blocks.of_coordinate][blocks.live > 0]
    each = {
        "position": jnp.tanh(position),
        "size": jnp.tanh(abs(position)),
        "size over scale": jnp.tanh(abs(position / sds)),
        "scale": jnp.tanh(sizes[blocks.scaled] / 2),
        "likelihood": jnp.tanh(by_unit(found.log_joint)[: own.units] / 5),
    }
    return each | {f"mean {name}": values.mean()[None] for name, values in each.items()}


def compare(own, believed=None, replicates=3000, rungs=1, sweeps=SWEEPS, step=0.25):
    """Departures, and the least share of the replicates in which a coordinate or a scale moved."""
    believed = believed or own
    plan = SmoothPlan(np.uint64(0), jnp.int32(0), jnp.int32(1))

    def replicate(number):
        trace = prior_trace(own, jax.random.fold_in(jax.random.key(4), number))
        y = jnp.pad(1.0 * trace["y"]["value"], (0, 2), "edge")
        data, theirs = (
            jax.tree.map(jnp.asarray, one.data)._replace(y=y) for one in (own, believed)
        )
        before = state = state_at(own, trace, data)[0]._replace(step_sizes=jnp.full(2, step))
        if rungs > 1:  # any rung that holds a draw of its own posterior would serve
            ladder = jax.tree.map(jnp.asarray, tempering.start(zeros(state), rungs, 12.0))
            hot = jax.tree.map(lambda leaf: jnp.stack([leaf] * (rungs - 1)), state)
            state = state._replace(ladder=ladder._replace(hot=hot))

        def sweep(count, state):
            key = random.hashed(random.key(5), number * 1000 + count)
            return plan.sweep(key, own.model, theirs, state, count + 1)[0]

        after = jax.lax.fori_loop(jnp.int32(0), jnp.int32(sweeps), sweep, state)
        moved = jnp.append(
            (after.position != before.position)[own.blocks.live > 0],
            (after.scales != before.scales)[own.blocks.scaled],
        )
        gaps = jax.tree.map(jnp.subtract, *(features(own, data, at) for at in (after, before)))
        return gaps, moved, abs(y).max() < LARGEST_Y

    gaps, moved, kept = jit(lambda: jax.lax.map(replicate, jnp.arange(replicates)))()
    terms = {
        f"{name} {j}": column[np.asarray(kept)]
        for name, values in gaps.items()
        for j, column in enumerate(np.asarray(values).T)
    }
    return departures(terms), np.asarray(moved).mean(axis=0).min()


def zeros(tree):
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), tree)


def check(name, **options):
    found, moved = compare(arranged(name), **options)
    assert not found, found
    assert moved > 0.5


def test_geweke_of_two_groups():
    check("two")


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        *("one", "three", "two-part", "binary", "betabinomial", "negbinomial"),
        *("slopes", "counted-subjects", "wide", "registered"),
    ],
)
def test_geweke(name):
    check(name, step=0.08 if name == "slopes" else 0.25)  # whose correlation makes it stiff


@pytest.mark.long
def test_geweke_with_tempering():
    check("wide", replicates=1000, rungs=3, sweeps=60)


@pytest.mark.long
@pytest.mark.parametrize("wrong", [{"slab_scale": 1.4}, {"common_global_scale": 0.6}], ids=str)
def test_a_wrong_prior_is_noticed(wrong):
    assert compare(arranged("wide"), arranged("wide", **wrong))[0]


@pytest.mark.long
def test_trajectories_that_are_never_refused_are_noticed(monkeypatch):
    def accepted(key, log_ratio):
        return metropolis(key, jnp.where(log_ratio > -20, 0.0, log_ratio))

    monkeypatch.setattr(hamiltonian, "metropolis", accepted)
    assert compare(arranged("one"))[0]


@pytest.mark.long
def test_effects_without_their_jacobian_are_noticed(monkeypatch):
    monkeypatch.setattr(density.tri, "determinant", lambda factor: 1 + 0 * factor[0][0])
    assert compare(arranged("slopes"), replicates=1500)[0]
