"""jaxlib 0.10 hands a batch of matrices to XLA's thread pool and waits on a thread of that pool.

As many such calls at once as there are cores wait for ever, so CPU programs must contain none.
"""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs_support import first_call

import dpm_shrink as ds
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.usefixtures("x64")


def batch_ranks(function, *arguments):
    text = jax.jit(function).lower(*arguments).as_text()
    operands = re.findall(r"custom_call @lapack_.* : \(tensor<((?:\d+x)+)", text)
    return {shape.count("x") - 2 for shape in operands}


def posed(name):
    sim = ds.simulate(120, 40, 3)  # wide enough to solve both in the rows and in the columns
    return pose(
        prepare((sim.X, sim.y)), check_settings(name, groups=2 if name == "additive-hs" else None)
    )


def test_a_batch_is_noticed():
    assert batch_ranks(jax.vmap(jnp.linalg.cholesky), np.ones((2, 3, 3))) == {1}


@pytest.mark.parametrize("name", ["shared-hs-dpm", "ng-dpm", "n-dpm", "gated-hs", "additive-hs"])
def test_the_sweep(name):
    problem = posed(name)
    advance, arguments = first_call(problem)
    assert batch_ranks(advance, *arguments) == {0}
