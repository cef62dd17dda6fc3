"""A chain that outgrows its slots gives the draws of one that had room from the start."""

from dataclasses import replace

import jax
import numpy as np

import dpm_shrink as ds
from dpm_shrink.engine import chains
from dpm_shrink.engine.gibbs import GibbsSampling
from dpm_shrink.engine.warmup.starts import starting_state
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare


def test_growing_changes_no_draw():
    sim = ds.simulate(120, 6, 3)
    settings = check_settings("hs-dpm", discount=0.55, warmup=0, draws=40)
    problem = pose(prepare((sim.X, sim.y)), settings)
    data, labels = problem.data(), np.unique(sim.labels, return_inverse=True)[1]
    sampling = GibbsSampling(problem)
    roomy = chains.start_chain(sampling, 0, labels)
    small = roomy.state.capacity // 4  # so that it grows into a shape that is compiled anyway
    state = starting_state(problem, data, labels, small)
    expected, grown = (
        chains.Placed(sampling, jax.devices()[0]).advance(chain, settings.sweeps, 1)
        for chain in (roomy, replace(roomy, state=state))
    )
    assert grown.state.capacity > small and len(grown.draws) == 40
    expected, grown = expected.draws.detailed(), grown.draws.detailed()
    for name, values in expected.per_draw.items():
        np.testing.assert_allclose(grown.per_draw[name], values, 1e-6, 1e-9, err_msg=name)
    for name, values in expected.per_cluster.items():
        np.testing.assert_allclose(grown.per_cluster[name], values, 1e-6, 1e-9, err_msg=name)
