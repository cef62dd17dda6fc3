"""Results of real runs, against the truth of the simulation."""

from functools import cache

import numpy as np
import pytest

import dpm_shrink as ds
from dpm_shrink.results.inference_data import groups

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
SIM = ds.simulate(120, 6, 3, n_test=400)


@cache
def fitted(model):
    return ds.run_model(model, (SIM.X, SIM.y), chains=2, warmup=150, draws=150)


def test_clusters_and_their_slopes():
    fit = fitted("hs-dpm")
    assert ds.metrics.ari(SIM.labels, fit.labels) > 0.95
    table, first_rows = fit.coefficients(), np.unique(fit.labels, return_index=True)[1][:3]
    truth = SIM.coef[SIM.labels[first_rows]].ravel()
    table = table[table.cluster < 3]
    assert table.selected[truth != 0].all()
    assert (abs(table["median"] - truth) < 1.5 * (table.upper - table.lower)).all()


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs", "hs-linear"])
def test_intervals_cover_held_out_rows(model):
    low, high = fitted(model).predict_interval(SIM.X_test).T
    assert np.mean((low < SIM.y_test) & (SIM.y_test < high)) == pytest.approx(0.9, abs=0.08)


def test_held_out_means_and_membership():
    fit = fitted("hs-dpm")
    assert np.median(abs(fit.predict(SIM.X_test) - SIM.y_test)) < 1  # the noise alone gives 0.67
    likeliest = fit.membership(SIM.X_test, SIM.y_test).to_numpy().argmax(axis=1)
    assert ds.metrics.ari(SIM.labels_test, likeliest) > 0.9


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_pointwise_likelihood_is_near_the_predictive_density(model):
    fit = fitted(model)
    pointwise = np.log(np.exp(groups(fit._posterior)["log_likelihood"].y).mean(("chain", "draw")))
    assert np.mean(abs(pointwise - fit.log_density(SIM.X, SIM.y))) < 0.03
