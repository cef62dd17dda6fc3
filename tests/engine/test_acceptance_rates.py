"""Every Metropolis move is tried and accepted on ordinary tables, and says so in `sample_stats`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.regression import slope_jump

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIM = ds.simulate(120, 6, 3)


def rates(fit):
    stats = fit.idata["sample_stats"]
    proposals = stats["n_proposals"].sum(("chain", "draw"))
    accepted = (stats["acceptance_rate"] * stats["n_proposals"]).sum(("chain", "draw"))
    return (accepted / proposals).to_series()


def assert_all_accepted(fit, *moves):
    found = rates(fit)
    assert set(moves) <= set(found.index) and (found <= 1).all() and (found > 0).all(), found
    assert not any(chain.undefined for chain in fit._posterior.chains)


def doubtful():
    """Little to go on, so that groups come and go."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 6))).add_prefix("x")
    return frame.assign(y=0.3 * frame["x0"] ** 2 + rng.normal(size=120))


def test_a_process():
    fit = ds.run_model("hs-dpm", doubtful(), target="y", chains=2, warmup=200, draws=1000)
    assert_all_accepted(fit, "split", "merge", "slope_jump")
    stats = fit.idata["sample_stats"]
    assert (stats["acceptance_rate"].isnull() == (stats["n_proposals"] == 0)).all()
    assert (stats["n_proposals"].sel(move=["split", "merge"]).sum("move") == 1).all()


@pytest.mark.long
@pytest.mark.parametrize("model", ["gated-hs", "additive-hs"])
def test_corrections_missing_cells_and_swaps(model):
    frame, rng = doubtful(), np.random.default_rng(1)
    frame = frame.assign(y=rng.poisson(np.exp(frame["y"] / 3)), id=np.arange(120) // 3)
    frame.loc[::9, "x1"] = np.nan
    options = {"groups": 2, "common": "pairs", "chains": 1, "warmup": 200, "draws": 300}
    options |= {"family": "poisson", "subject": "id", "tempering": 4}
    moves = ["missing_cells", "coefficients", "stretch"]
    if model == "gated-hs":  # which fills missing cells with the mean
        moves = ["coefficients_correction", "smooth_correction"]
    fit = ds.run_model(model, frame, target="y", **options)
    assert_all_accepted(fit, "swap", *moves)


@pytest.mark.usefixtures("compiled_anew")
def test_a_move_that_never_accepts_is_noticed_and_a_nan_is_reported(monkeypatch):
    monkeypatch.setattr(slope_jump, "metropolis", lambda key, r: metropolis(key, jnp.nan * r))
    with pytest.warns(UserWarning, match="ratio was not a number"):
        fit = ds.run_model("hs-linear", (SIM.X, SIM.y), chains=1, warmup=20, draws=100)
    count = int(fit.idata["sample_stats"]["n_proposals"].sum())
    assert count > 0 and f"refused {count} of its proposals" in str(fit.diagnose())
    with pytest.raises(AssertionError):
        assert_all_accepted(fit)
