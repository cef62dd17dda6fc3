"""What weights are taken to mean, and that every result follows it."""

import pickle
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit
from runs_support import assert_same_draws
from scipy import stats

import dpm_shrink as ds
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.sklearn import DPMRegressor
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
RUN = {"target": "y", "chains": 2, "warmup": 300, "draws": 500}


def table(kind, seed=0, rows=120):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 6)), columns=[*"abcdef"])
    w = np.ceil(rng.lognormal(2, 1, rows)) if kind == "means" else rng.lognormal(0, 1, rows)
    sd = 2 / np.sqrt(w) if kind == "means" else 0.5
    return frame.assign(y=rng.normal(2 * frame["a"] - frame["b"], sd), w=w)


def posed(model, frame, weighting=None):
    rows = prepare(frame, target="y", row_data={"weights": "w"})
    return pose(rows, check_settings(model, weighting=weighting))


@pytest.mark.parametrize("model", ["hs-linear", "hs-dpm"])
def test_the_call_says_what_weights_mean_at_any_scale(model):
    frame = table("survey")
    w = frame["w"].to_numpy()
    for scale in (0.37, 1e-200):
        usual, means, ignored = (
            posed(model, frame.assign(w=w * scale), weighting).row_arrays()
            for weighting in (None, "precision", "ignorable")
        )
        np.testing.assert_allclose(usual.weights, w * w.sum() / (w @ w))
        np.testing.assert_allclose(means.precisions, w / w.mean())
        assert usual.precisions is means.weights is ignored.weights is ignored.precisions is None
    whole = frame.assign(w=np.ceil(w))
    assert posed(model, whole).weighting.kind == ("sampling" if model == "hs-dpm" else "repeats")
    assert posed(model, whole, "sampling").weighting.kind == "sampling"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"weighting": "precise", "weights": "w"}, "Did you mean 'precision'"),
        ({"weighting": "precision", "weights": "w", "family": "poisson"}, "no noise"),
        ({"weighting": "sampling"}, "says what weights= mean"),
    ],
)
def test_a_meaning_that_cannot_hold_is_refused(options, said):
    with pytest.raises(ValueError, match=said):
        ds.run_model("hs-linear", table("survey"), target="y", **options)


def test_means_that_are_taken_for_a_surveys_rows_get_a_warning():
    """Or light and heavy rows would get intervals of one width."""

    def warned(kind, weighting=None):
        frames = (table(kind, seed) for seed in range(20))
        problems = (posed("hs-linear", f.assign(w=f["w"] / 7), weighting) for f in frames)
        return sum("noise falls" in str(problem.doubt_on_weights) for problem in problems)

    assert warned("means") >= 18 and warned("survey") == warned("means", "sampling") == 0


def with_groups(frame):
    """A third of the rows follow a line that crosses the others'."""
    other = np.arange(len(frame)) % 3 == 0
    return frame.assign(y=frame["y"] + other * (3 - 4 * frame["a"] + frame["b"])), other


def test_a_gibbs_mixture_warns_that_uneven_weights_hide_groups_and_its_remedy_works():
    frame, other = with_groups(table("survey"))
    with pytest.warns(ds.InputWarning, match='groups can be missed.*weighting="ignorable"'):
        blurred = ds.run_model("hs-dpm", frame, weights="w", **RUN)
    clear = ds.run_model("hs-dpm", frame, weights="w", weighting="ignorable", **RUN)
    assert ds.metrics.ari(other, blurred.labels) < 0.6 < ds.metrics.ari(other, clear.labels)


@pytest.mark.parametrize("heavier", [5.0, 0.2])
def test_a_heavier_group_has_more_of_a_prediction(heavier):
    frame, labels = table("survey", rows=600), 1 * (np.arange(600) % 3 == 0)
    frame = frame.assign(y=0.1 * frame["c"] + 10 * labels, w=np.where(labels, heavier, 1))
    rows = prepare(frame, target="y", features=["a"], row_data={"weights": "w"})
    problem = pose(rows, check_settings("hs-dpm", cluster_on=[]))
    centres = np.column_stack([problem.scaling.response(np.array([0.0, 10])), [0, 0]])
    fit = made_up_fit(problem, np.tile(labels, (1, 5, 1)), centres=centres, spread=0.0)
    mean = np.average(frame["y"], weights=frame["w"])
    assert f"(33% of the rows, {mean / 10:.0%} of the weight)" in fit.summary()
    np.testing.assert_allclose(fit.predict(frame[:5]), mean, atol=0.06)
    np.testing.assert_allclose(
        fit.effects("a").query("cluster == 'all'")["median"], mean, atol=0.06
    )


@pytest.mark.parametrize("weight", [2.0, 1 / 120, 5000.0])
def test_equal_weights_are_no_weights(weight):
    frame = table("survey")
    weighted = posed("hs-dpm", frame.assign(w=weight))
    plain = pose(prepare(frame.drop(columns="w"), target="y"), check_settings("hs-dpm"))
    np.testing.assert_equal(jax.tree.leaves(weighted.data()), jax.tree.leaves(plain.data()))


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "kind", "weighting"),
    [
        ("additive-hs", "survey", None),
        ("additive-hs", "means", "precision"),
        ("gated-hs", "means", "precision"),
    ],
)
def test_uneven_weights_make_no_groups_and_hide_none(model, kind, weighting):
    options = RUN | {"weights": "w", "weighting": weighting}
    frame = table(kind, 2)
    assert np.mean(ds.run_model(model, frame, **options).labels == 0) > 0.96
    frame["y"] += (other := np.arange(120) % 3 == 0) * (10 - 4 * frame["a"])
    assert ds.metrics.ari(other, ds.run_model(model, frame, **options).labels) > 0.7


@pytest.fixture(scope="module")
def of_means():
    frame = table("means")
    return ds.run_model("hs-linear", frame, weights="w", weighting="precision", **RUN), frame


def test_rows_that_are_means_give_weighted_least_squares(of_means):
    fit, frame = of_means
    root = np.sqrt(frame["w"].to_numpy())
    design = np.column_stack([np.ones(120), frame[["a", "b"]]]) * root[:, None]
    coef, (squares,), *_ = np.linalg.lstsq(design, frame["y"] * root)
    se = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 117)[1:]
    draws = fit.idata.posterior["coef"].values[:, :, 0, :2].reshape(-1, 2)
    assert (abs(draws.mean(axis=0) - coef[1:]) < 0.5 * se).all()
    np.testing.assert_allclose(draws.std(axis=0), se, rtol=0.15)

    draw = fit.idata.posterior.isel(chain=0, draw=3, cluster=0)
    mean = float(draw["intercept"]) + frame[[*"abcdef"]].to_numpy() @ draw["coef"].values
    sd = float(draw["sigma"]) * np.sqrt(frame["w"].mean()) / root
    expected = stats.norm.logpdf(frame["y"], mean, sd)
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][0, 3], expected)


def test_a_new_means_interval_follows_its_weight(of_means):
    fit, new = pickle.loads(pickle.dumps(of_means[0])), table("means", 1, 3000).drop(columns="y")
    y = table("means", 1, 3000)["y"]
    heavy = new["w"] > new["w"].median()
    with warnings.catch_warnings(action="ignore"):
        known, unknown, gaps = (
            fit.predict_interval(rows).T
            for rows in (new, new.drop(columns="w"), new.assign(w=new["w"].where(heavy)))
        )
        samples = fit.sample(new[:50], 4000)
    inside = (known[0] < y) & (y < known[1])
    assert 0.85 < inside[heavy].mean() < 0.95 and 0.85 < inside[~heavy].mean() < 0.95
    assert 0.85 < np.mean((unknown[0] < y) & (y < unknown[1])) < 0.95
    np.testing.assert_allclose(gaps, np.where(heavy, known, unknown))
    np.testing.assert_allclose(3.29 * samples.std(axis=0), np.diff(known.T[:50])[:, 0], rtol=0.06)


def test_weights_that_sum_to_one_or_to_a_population_give_the_same_fit():
    frame = table("survey")
    X, y, w = frame[[*"abcdef"]], frame["y"], frame["w"] / frame["w"].sum()
    options = {name: RUN[name] for name in ("chains", "warmup", "draws")}
    one, many = (DPMRegressor("hs-linear", **options).fit(X, y, s * w).fit_ for s in (1, 2.0**22))
    assert_same_draws(one, many)
    slopes = many.coefficients()
    np.testing.assert_allclose(slopes["median"][:2], [2, -1], atol=0.2)
    assert ((slopes["lower"] < 0) & (slopes["upper"] > 0))[2:].all()


def test_a_populations_whole_weights_get_a_warning_and_its_remedy_works():
    frame = table("survey")
    frame["w"] = np.ceil(frame["w"] * 5000)
    with pytest.warns(ds.InputWarning, match='far too narrow: pass weighting="sampling"'):
        repeated = ds.run_model("hs-linear", frame, weights="w", **RUN)
    assert any("far too narrow" in note for note in repeated.notes)
    relative = ds.run_model("hs-linear", frame, weights="w", weighting="sampling", **RUN)
    for fit, is_right in ((repeated, False), (relative, True)):
        noise = fit.coefficients()[2:]
        assert ((noise["lower"] < 0) & (noise["upper"] > 0)).all() == is_right
    assert not posed("hs-linear", frame.assign(w=np.arange(120) % 4 + 1)).doubt_on_weights


def test_a_batch_warns_of_its_weights_once():
    frames = [table("survey").assign(w=w) for w in (5000, 2, 5000)]
    with pytest.warns(ds.InputWarning) as caught:
        ds.fit_many("hs-linear", frames, weights="w", **RUN)
    (said,) = (str(one.message) for one in caught if one.category is ds.InputWarning)
    assert said.startswith(
        "2 of 3 fits come with a caution on their weights (data set 0; data set 2)"
    )


@pytest.mark.parametrize("rows", [90, 6000])
def test_effects_and_profiles_are_those_of_the_rows_repeated(rows):
    frame = table("survey", rows=rows)[["a", "b", "y"]]
    w, labels = np.where(frame["a"] > 0, 9, 1), 1 * (frame["b"] > 0.5).to_numpy()
    problem = posed("hs-dpm", frame.assign(w=w))
    centres = np.array([[0.0, 1, 0.5], [0, 1, 0.5]])
    fit = made_up_fit(problem, np.tile(labels, (1, 5, 1)), centres=centres, spread=0.0)
    found = fit.profiles().set_index(["cluster", "column"])
    for cluster in (0, 1):
        inside = labels == cluster
        assert found.loc[(cluster, "(share of rows)"), "median"] == pytest.approx(
            w @ inside / w.sum()
        )
        for name in frame:
            expected = [np.average(frame[name], weights=v) for v in (w * inside, w)]
            assert found.loc[(cluster, name), ["median", "overall"]].tolist() == pytest.approx(
                expected
            )
    middle = fit.effects("b").query("cluster == 'all'").iloc[15]
    expected = np.average(fit.predict(frame.assign(b=middle["value"])), weights=w)
    assert middle["median"] == pytest.approx(expected, abs=0.06)
    assert abs(expected - fit.predict(frame.assign(b=middle["value"])).mean()) > 0.5


@pytest.mark.parametrize("w", [3, table("survey")["w"]], ids=["repeats", "survey"])
def test_fits_that_scale_the_weights_differently_are_compared_at_one_scale(w):
    frame = table("survey").assign(w=w)
    fits = {
        name: ds.run_model(name, frame, weights="w", weighting=weighting, **RUN)
        for name, weighting in (("hs-linear", None), ("hs-dpm", "ignorable"))
    }
    with warnings.catch_warnings(action="ignore"):
        found = ds.compare(fits)
    assert abs(found["difference"]).max() < 0.1 * abs(found["elpd"]).min()


def test_a_fit_of_means_is_compared_with_one_that_takes_the_weights_otherwise():
    frame = with_groups(table("means"))[0]
    fits = {
        name: ds.run_model(name, frame, weights="w", weighting=weighting, **RUN)
        for name, weighting in (("hs-linear", "sampling"), ("hs-dpm", "precision"))
    }
    with warnings.catch_warnings(action="ignore"):
        found = ds.compare(fits)
    assert (
        found.index[0] == "hs-dpm" and found["difference"].min() < -3 * found["difference_se"].max()
    )


def test_a_mixture_that_an_earlier_release_weighted_keeps_its_meaning_and_says_so():
    fit = ds.load(Path(__file__).parents[1] / "storage" / "saved" / "834d54a" / "weighted.nc")
    problem = fit._posterior.problem
    np.testing.assert_array_equal(problem.row_arrays().weights, problem.table.row_data.weights)
    assert any("Fit it afresh" in note for note in fit.notes)
