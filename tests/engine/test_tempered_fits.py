"""Two far modes of a Student-t location, whose masses differ by the intercept's prior alone."""

from functools import cache

import numpy as np
import pytest
from runs_support import assert_same_draws
from scipy.special import expit

import dpm_shrink as ds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HALF = np.linspace(-0.05, 0.05, 10)
DATA = np.zeros((20, 1)), np.concatenate([HALF, 2 - HALF])
PRIOR = ds.Prior.paper(intercept_variance=2.0, noise_shape=1e4, noise_scale=100.0, df_rate=1e3)
NEAR_0 = expit(2**2 / (2 * PRIOR.intercept_variance))


@cache
def fitted(tempering, draws=6000):
    options = {"family": "student", "prior": PRIOR, "chains": 2, "warmup": 500, "draws": draws}
    return ds.run_model("hs-linear", DATA, tempering=tempering, **options)


def masses(fit):
    return (fit.idata.posterior["intercept"].values[..., 0] < 1).mean(axis=1)


@pytest.mark.long
def test_each_tempered_chain_finds_the_masses_and_no_plain_one_does():
    assert abs(masses(fitted(5)) - NEAR_0).max() < 0.05
    assert abs(masses(fitted(False)) - NEAR_0).min() > 0.2
    assert min(fitted(5).diagnose().round_trips) > 100
    assert "Round trips" in fitted(5).summary() and fitted(False).diagnose().round_trips is None


def test_the_ladder_is_tuned_to_refuse_evenly():
    for chain in fitted(5)._posterior.chains:
        ladder = chain.state.ladder
        assert ladder.offers == 6000 and ladder.inverse_temperatures[0] == 1
        assert np.ptp(ladder.refusals / ladder.offers) < 0.25


def test_it_is_saved_and_resumed(tmp_path):
    fitted(5, 40).save(tmp_path / "fit.nc")
    assert_same_draws(ds.load(tmp_path / "fit.nc").resume(25), fitted(5, 65))
    assert "no round trip" in str(fitted(5, 2).diagnose())
