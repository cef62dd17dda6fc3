"""hs-edp as a user meets it. tests/samplers/ has its tests of exactness."""

import numpy as np
import pandas as pd
import pytest
from runs_support import assert_same_draws

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.engine.warmup.starts import starting_labels, starting_state
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.predictive.components import Components
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
SHORT = {"target": "y", "chains": 1, "warmup": 300, "draws": 200, "progress": False}


def clumps(seed=0, rows=240):
    """x lies in four clumps. The two at a high `a` share one regression, and the rest another."""
    rng = np.random.default_rng(seed)
    clump = np.arange(rows) % 4
    centres = np.array([[-3, -3, 0], [-3, 3, 0], [3, -3, 0], [3, 3, 0]])
    frame = pd.DataFrame(rng.normal(centres[clump], 0.7), columns=[*"abc"])
    group = clump // 2
    mean = np.where(group, 6 - 2 * frame["c"], 2 * frame["c"]) + frame["b"]
    return frame.assign(y=rng.normal(mean, 0.5)), group


@pytest.fixture(scope="module")
def fit():
    return ds.run_model("hs-edp", clumps()[0], **SHORT)


def test_clusters_are_the_regressions_and_not_the_clumps(fit):
    group = clumps()[1]
    assert ds.metrics.ari(group, fit.labels) == 1
    assert np.median(fit.idata.posterior["n_clusters"]) == 2
    slopes = fit.coefficients().pivot(index="cluster", columns="feature", values="median")
    found = slopes.loc[fit.labels[[0, 2]], ["b", "c"]]
    np.testing.assert_allclose(found, [[1, 2], [1, -2]], atol=0.2)
    assert "hs-edp" not in fit.summary().split("\n", 1)[1]


def test_new_rows_find_their_cluster_by_its_components(fit):
    frame, group = clumps(seed=1)
    X = frame.drop(columns="y")
    kept = (X.abs() < [4, 4, 1.2]).all(axis=1)  # within the training range
    chances = np.asarray(fit.membership(X[kept]))
    assert chances[np.arange(kept.sum()), fit.labels[2 * group[kept]]].mean() > 0.99
    assert np.std(fit.predict(X[kept]) - frame["y"][kept]) < 0.6


def test_a_new_rows_weights_are_those_of_two_urns(fit):
    posterior = fit._posterior
    problem, components = posterior.problem, Components(posterior.pooled(20), True)
    weigh = problem.model.weights.predictive(
        problem.hyper.weights, problem.layout, components, None
    )
    masses, draws = np.exp(weigh(None)), components.draws
    for draw, first in enumerate(draws.first):
        labels, entries = draws.per_draw["labels"][draw], slice(first, None)
        alpha, x_alpha, count = (draws.per_draw[k][draw] for k in ("alpha", "x_alpha", "count"))
        cluster, held = (draws.per_cluster[k][entries][:count] for k in ("cluster", "x_size"))
        size = np.bincount(labels)
        np.testing.assert_array_equal(np.bincount(cluster, held), size)
        expected = size[cluster] * np.where(held > 0, held, x_alpha) / (size[cluster] + x_alpha)
        found = masses[components.draw_of == draw]
        np.testing.assert_allclose(np.sort(found), np.sort([*expected, alpha]))


def test_a_saved_fit_goes_on_as_a_longer_one_would(fit, tmp_path):
    frame = clumps()[0]
    ds.run_model("hs-edp", frame, **SHORT | {"draws": 120}).save(tmp_path / "fit.nc")
    resumed = ds.load(tmp_path / "fit.nc").resume(80, progress=False)
    assert_same_draws(resumed, fit)
    np.testing.assert_array_equal(resumed.predict(frame), fit.predict(frame))


@pytest.mark.filterwarnings("ignore:Under uneven sampling weights")
@pytest.mark.long
def test_weights_rake_a_cluster_with_all_its_components():
    """Where x says nothing of the cluster, the heavier one has its weight's share of new rows."""
    frame, group = clumps()
    frame = frame.drop(columns="a")
    options = {"weights": 1.0 + 2 * group, "weighting": "sampling"}
    weighted = ds.run_model("hs-edp", frame, **SHORT | options)
    chances = np.asarray(weighted.membership(frame.drop(columns="y"))).mean(axis=0)
    assert chances[np.bincount(weighted.labels[group == 1]).argmax()] == pytest.approx(
        0.75, abs=0.05
    )


def test_the_command(tmp_path, capsys):
    clumps()[0].to_csv(tmp_path / "clumps.csv", index=False)
    options = "--model hs-edp --target y --chains 1 --warmup 300 --draws 200"
    main(["fit", str(tmp_path / "clumps.csv"), *options.split(), "--out", str(tmp_path / "f.nc")])
    assert "Cluster 1: 120 rows" in capsys.readouterr().out


def test_a_chain_starts_from_regressions_that_cut_across_the_shape_of_x():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 6)) + 4 * rng.integers(2, size=(500, 1)) * (np.arange(6) > 1)
    group = X[:, 0] > 0.3
    y = X[:, 2:].sum(axis=1) + np.where(group, 3 - 2 * X[:, 1], 2 * X[:, 1]) + rng.normal(size=500)
    problem = pose(prepare((X, y)), check_settings("hs-edp"))
    cells = starting_labels(problem, problem.data(), 0, rng)
    state = starting_state(problem, problem.data(), cells, 128)
    assert ds.metrics.ari(group, cells) < 0.2 < 0.9 < ds.metrics.ari(group, state.labels[:500])
    assert len({*zip(state.labels, state.components, strict=True)}) == len({*state.components})


@pytest.mark.parametrize("option", [{"discount": 0.2}, {"method": "svi"}, {"groups": 2}], ids=str)
def test_options_that_it_lacks_are_refused(option):
    with pytest.raises(ValueError, match="hs-edp"):
        ds.run_model("hs-edp", clumps()[0], target="y", **option)


@pytest.mark.long
@pytest.mark.parametrize("seed", [104, 109, 117])
def test_a_wide_tables_groups_are_not_merged_before_their_regressions_are_found(seed):
    """Each of these ends with too few if components may share a cluster from the start."""
    sim = ds.simulate(100, 200, 4, seed=seed)
    wide = ds.run_model("hs-edp", (sim.X, sim.y), chains=1, draws=50, seed=seed, progress=False)
    assert ds.metrics.ari(sim.labels, wide.labels) == 1
