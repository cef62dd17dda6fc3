"""The search of warm-up: what it finds, and that no kept sweep runs it."""

import numpy as np
import pytest

import dpm_shrink as ds
from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.warmup.schedule import schedule
from dpm_shrink.metrics import ari, l2
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings(
    "ignore::dpm_shrink.ConvergenceWarning", "ignore:The covariates alone"
)


def posed(X, y, **options):
    return pose(prepare((X, y)), check_settings("shared-hs-dpm", **options))


@pytest.mark.parametrize("warmup", [0, 16, 40, 5000])
def test_the_last_third_of_warm_up_and_all_kept_sweeps_are_exact(warmup):
    sim = ds.simulate(40, 12, 2)
    problem = posed(sim.X, sim.y, warmup=warmup)
    plan = schedule(problem, np.uint64(0))
    searched = np.flatnonzero(plan.moves(np.arange(2 * warmup + 1000), 40).search)
    assert (searched < 2 * warmup / 3).all()
    assert (len(searched) > 0) == (warmup >= 40)


def error_on_small_clusters():
    """Ten clusters of 20 rows, on 50 covariates. Chains start with the densest two cut in half."""
    sim = ds.simulate(200, 50, 10, supports="disjoint", n_test=500, seed=101)
    halves = np.isin(sim.labels, [0, 9]) & (np.arange(len(sim.y)) % 2 == 0)
    labels = np.unique(sim.labels + 10 * halves, return_inverse=True)[1]
    fit = ds.Fit(*Run.start(posed(sim.X, sim.y, draws=100), labels).finish().result())
    return l2(sim.y_test, fit.predict(sim.X_test)), fit.partitions[:, -1], sim.labels


@pytest.mark.long
def test_halves_are_merged_and_their_covariates_found():
    error, partitions, truth = error_on_small_clusters()
    assert all(ari(truth, last) == 1 for last in partitions)
    assert error < 3  # the noise is 1; wrong covariates give 6


@pytest.mark.long
def test_without_it_they_are_not_found(monkeypatch, compiled_anew):
    monkeypatch.setattr("dpm_shrink.engine.warmup.search.applies", lambda *_: False)
    assert error_on_small_clusters()[0] > 3


@pytest.mark.long
def test_single_rows_equal_rows_and_constant_columns_leave_it_finite():
    sim = ds.simulate(200, 50, 10)
    X, y = sim.X.copy(), sim.y.copy()
    X[:, 40], X[:, 41], X[0] = 7.0, sim.labels, X[0] + 30
    X[1:6], y[1:6] = X[1] - 30, y[1]
    fit = ds.run_model("shared-hs-dpm", (X, y), chains=2, warmup=400, draws=50)
    assert {1, 5} <= set(np.bincount(fit.labels))
    assert np.isfinite(fit.predict(X)).all()
