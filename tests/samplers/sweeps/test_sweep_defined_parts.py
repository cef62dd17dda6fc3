"""The whole sweep, with parts that are defined by a distribution, and the spike and slab."""

from dataclasses import replace

import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

from dpm_shrink.samplers.core.steps import Moves

pytestmark = pytest.mark.long
hurried = pytest.fixture(hurry, scope="module", autouse=True)

WRONG = {
    "ordinal": {"global_scale": 1.2},
    "kinked": {"intercept_variance": 0.3},
    "spike-and-slab": {"spike_scale": 0.5},
    "gamma": {"common_global_scale": 1.2},
    "dispersions": {"dispersion_scale": 3.0},
}


@pytest.mark.parametrize("name", WRONG)
def test_geweke(name):
    right = case(name).but(**MOBILE) if name == "dispersions" else case(name)
    # Under gates, a corrected move of the global scale is rare, and needs more sweeps to be seen.
    geweke.check(right, sweeps=32 if name in ("gamma", "dispersions") else 12, replicates=1600)
    assert geweke.compare(right, sweeps=12, replicates=1000, sampled=right.but(**WRONG[name]))[0]


@pytest.mark.newest_jax
def test_geweke_of_a_likelihood_that_is_not_log_concave():
    right = case("heavy")
    geweke.check(right, sweeps=40, replicates=2000)
    narrow = replace(right, layout=right.layout._replace(unshrunk=right.layout.unshrunk / 3))
    assert geweke.compare(right, sweeps=40, replicates=1000, sampled=narrow)[0]


def test_a_surrogate_without_its_correction_is_noticed():
    assert geweke.compare(case("heavy"), 2000, moves=Moves(tuning=True))[0]
