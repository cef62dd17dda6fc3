"""Real runs of `groups="tested"`, on tables of one compiled size."""

import pickle
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, mixed_table, problem_of, small_fit
from runs_support import assert_same_draws
from scipy.special import entr, expit

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.engine import driver
from dpm_shrink.sklearn import DPMRegressor

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 150, "draws": 150}


def table(truth, rows=400, seed=0):
    """`a` moves the mean, and `d` does nothing."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 4)), columns=[*"abcd"])
    a, b, c, noise = frame.a, frame.b, frame.c, rng.normal(size=rows)
    rest = {
        "skewed": np.exp(0.5 * b) * (rng.gamma(2, size=rows) - 2),
        "three-way": 3 * np.tanh(2 * a) * np.tanh(2 * b) * np.tanh(2 * c) + 0.4 * noise,
        "hidden": (np.arange(rows) % 2) * (4 - 3 * a) + 0.5 * noise,
        "regimes": (b > 0) * (6 - 3 * a) + 0.5 * noise,
    }
    return frame.assign(y=2 * a + rest[truth])


@cache
def fitted(truth, **options):
    return ds.run_model("additive-hs", table(truth), target="y", **SHORT | options)


def test_skewed_noise_that_fans_out_is_one_population():
    fit = fitted("skewed")
    assert fit.evidence().verdict == "none" and not fit.labels.any()
    assert fit.summary().startswith("The data show no groups")
    found = fit.importance().set_index("column")
    assert list(found) == ["mean", "spread", "membership", "selected"]
    assert list(found.index[found.selected]) == ["a", "b"]
    assert found.spread["b"] == pytest.approx(0.5, abs=0.12)
    slopes = fit.coefficients().set_index("feature")["median"]
    assert slopes["a"] == pytest.approx(2, abs=0.15) and abs(slopes["b"]) < 0.2
    assert list(fit.terms().query("selected").term) == ["a"]  # `b` moves the spread alone
    assert fit.idata.posterior["skew"].quantile(0.01) > 0
    assert {"sigma", "df", "n_clusters", "gate_coef"} < set(fit.idata.posterior)
    assert fit.differences().empty and not fit.gates().selected.any()


def test_a_slope_that_curves_cancel_is_not_reported():
    slopes = fitted("three-way").idata.posterior["coef"].sel(feature="d")
    assert abs(slopes.mean()) < 0.06 and slopes.std() < 0.06


def test_intervals_follow_the_spread_and_the_skew():
    fit, new = fitted("skewed"), table("skewed", 2000, 1).query("abs(b) < 2.5")
    with pytest.warns(ds.InputWarning):
        low, high = fit.predict_interval(new).T
    for some in (new.b < -0.5, new.b > 0.5):  # one scale would give about 0 and 0.13
        assert np.mean((new.y < low)[some]) == pytest.approx(0.05, abs=0.035)
        assert np.mean((new.y > high)[some]) == pytest.approx(0.05, abs=0.035)
    samples = fit.sample(new[:3], 40_000)
    np.testing.assert_allclose(np.mean(samples < low[:3], axis=0), 0.05, atol=0.005)
    np.testing.assert_allclose(samples.mean(axis=0), fit.predict(new[:3]), atol=0.06)


def test_the_surface_holds_a_three_way_interaction_and_leaves_the_slope_readable():
    fit, new = fitted("three-way"), table("three-way", 300, 1)
    assert not fit.labels.any()
    assert ("a:b:c", "interaction") in set(
        fit.terms().query("selected").pipe(lambda t: zip(t.term, t.kind, strict=True))
    )
    assert list(fit.importance().query("selected").column) == ["a", "b", "c"]
    assert fit.coefficients()["median"][0] == pytest.approx(2, abs=0.25)
    inside = new[(new[[*"abcd"]].abs() < 2.5).all(axis=1)]
    assert ds.metrics.l2(inside.y, fit.predict(inside)) < 0.4  # the noise gives 0.16, a line 2.4


@pytest.mark.parametrize(
    ("truth", "verdict"), [("hidden", "hidden groups"), ("regimes", "regimes")]
)
def test_groups_that_are_there_earn_their_place(truth, verdict, tmp_path):
    fit = fitted(truth)
    found, opening = fit.evidence(), fit.summary().split("\n\n")[0].splitlines()
    assert found.verdict == verdict and found.gain > 0 and fit.labels.max() == 1
    assert f"There are 2 {verdict}" in opening[0] and len(opening) <= 7
    by_b = fit.importance().set_index("column").membership["b"]
    assert by_b > 3 if truth == "regimes" else by_b < 0.3
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index(f"There are 2 {verdict}") < page.rindex("400 rows, ")


def test_the_winner_has_the_draws_of_its_own_model():
    assert_same_draws(fitted("skewed"), fitted("skewed", groups=1))
    assert_same_draws(fitted("hidden"), fitted("hidden", groups=2))
    assert fitted("hidden", groups=2).evidence() == fitted("hidden").evidence()
    with pytest.raises(ValueError, match="no groups to test"):
        fitted("skewed", groups=1).evidence()


def test_the_table_for_referees_and_each_of_its_fits(tmp_path):
    fit = fitted("hidden")
    found = fit.candidates().set_index("groups")
    assert list(found.index) == [1, 2, 3] and list(found.chosen) == [False, True, False]
    np.testing.assert_allclose(found.elpd.diff(), 400 * found.gain)
    assert found.gain[2] > 5 * found.se[2] and abs(found.gain[3]) < 0.02
    assert np.isnan(found.entropy[1]) and 0.6 < found.entropy[2] < 1
    assert found.smallest[2] == pytest.approx(0.5, abs=0.07) and found.smallest[3] < 0.3
    pd.testing.assert_frame_equal(fitted("hidden", groups=2).candidates(), fit.candidates()[:2])
    fits = {k: fit.with_groups(k) for k in found.index}
    assert_same_draws(fits[3], fitted("hidden", groups=3))
    assert "fixed at 3" in fits[3].summary()
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(ds.compare(fits).sort_index().elpd, found.elpd, atol=2)
    fit.report(tmp_path / "report.html")
    assert "<td>2 (chosen)</td>" in (tmp_path / "report.html").read_text()
    for call in (lambda own: own.candidates(), lambda own: own.with_groups(2)):
        with pytest.raises(ValueError, match='needs a fit of "additive-hs"'):
            call(small_fit())


def test_sampled_takes_the_number_that_predicts_best():
    found = fitted("hidden", groups="sampled").candidates()
    assert found["chosen"].idxmax() == found["elpd"].idxmax()


@pytest.mark.parametrize("truth", ["skewed", "hidden"])
def test_the_verdict_is_kept_and_the_winner_resumes(truth, tmp_path):
    fit = fitted(truth)
    fit.save(tmp_path / "fit.nc")
    for copy in (ds.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.evidence() == fit.evidence() and copy.summary() == fit.summary()
    longer = copy.resume(20)
    assert longer.evidence() == fit.evidence()
    assert_same_draws(longer, fitted(truth, draws=170, groups=1 + (truth == "hidden")))


def test_a_trial_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    whole, path, advance = fitted("skewed"), tmp_path / "run.nc", driver._round

    def call():
        return ds.run_model("additive-hs", table("skewed"), target="y", checkpoint=path, **SHORT)

    def round_or_interrupt(runs, *others):
        if runs[0].problem.groups == 2 and runs[0].sweeps > SHORT["warmup"]:
            raise KeyboardInterrupt
        advance(runs, *others)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="(?i)interrupted|stopped"):
        patch.setattr(driver, "next_step", lambda *_: 40)
        patch.setattr(driver, "_round", round_or_interrupt)
        done = call().partitions.shape[1]
    so_far = ds.load(path)
    assert so_far.summary().startswith("Undecided: the run stopped")
    assert_same_draws(so_far.resume(SHORT["draws"] - done), whole)
    for _ in range(2):  # the second time it has finished
        again = call()
        assert_same_draws(again, whole)
        assert again.evidence() == whole.evidence() == ds.load(path).evidence()
        monkeypatch.delattr(driver.Run, "start", raising=False)
    with pytest.raises(ValueError, match="groups='tested'"):
        ds.run_model("additive-hs", table("skewed"), target="y", checkpoint=path, groups=1, **SHORT)


def test_too_short_a_run_is_undecided_and_says_what_would_settle_it():
    fit = fitted("hidden", draws=10)
    assert fit.evidence().verdict == "undecided" and not fit.labels.any()
    assert "default draws would settle it" in " ".join(fit.summary().split())


def test_five_rows_cannot_show_that_there_are_no_groups():
    fit = ds.run_model("additive-hs", table("skewed", rows=5), target="y", **SHORT)
    assert fit.evidence().verdict == "undecided" and "too few rows" in str(fit)


def test_membership_and_entropy_are_those_of_the_true_parameters():
    frame, fit = table("hidden"), fitted("hidden")
    lines = 2 * frame.a, 4 - frame.a
    truth = expit(((frame.y - lines[0]) ** 2 - (frame.y - lines[1]) ** 2) / (2 * 0.5**2))
    found = fit.membership(frame, frame.y)[fit.labels[truth.argmax()]]
    assert np.mean(abs(found - truth)) < 0.02 and found[truth > 0.999].min() > 0.95
    entropy = 1 - np.mean(entr(truth) + entr(1 - truth)) / np.log(2)
    assert ds.compare({"two": fit})["entropy"].item() == pytest.approx(entropy, abs=0.04)


def test_an_empty_group_has_no_entropy():
    problem = problem_of("gated-hs", mixed_table(), groups=2)
    with warnings.catch_warnings(action="ignore"):
        found = ds.compare({"two": made_up_fit(problem, np.zeros((2, 50, 45), int))}).iloc[0]
    assert found["smallest"] == 0 and np.isnan(found["entropy"])


def test_a_spread_and_a_point_mass_find_a_column_inside_its_spline():
    frame, rng = table("skewed"), np.random.default_rng(1)
    frame["y"] = (9 + np.exp(0.6 * frame.b) * rng.normal(size=400)) * (
        rng.logistic(size=400) > 2 * frame.c
    )
    options = {"formula": "y ~ a + bs(b) + poly(c, 2)", "spread": ["b"], "point_mass": 0}
    found = ds.run_model("hs-linear", frame, **options, **SHORT).importance().set_index("column")
    assert found["spread"]["b"] > 0.3 and found["point_mass"]["c"] > 1.2
    assert found["spread"]["a"] == 0 and found["point_mass"]["a"] < 0.2


def test_a_broken_arviz_stops_a_trial_before_it_samples(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz_stats.base", None)
    monkeypatch.setattr(driver.Run, "finish", lambda *_: pytest.fail("it began to sample"))
    with pytest.raises(ImportError, match="needs ArviZ"):
        ds.run_model("additive-hs", table("skewed"), target="y")
    with pytest.warns(UserWarning, match="needs ArviZ"):
        assert isinstance(ds.fit_many("additive-hs", [table("skewed")], target="y")[0], ImportError)


def test_the_other_ways_in(tmp_path, monkeypatch, capsys):
    frame, whole = table("skewed"), fitted("skewed")
    for _ in range(2):
        (first,) = ds.fit_many("additive-hs", [frame], out=tmp_path / "batch", target="y", **SHORT)
        assert_same_draws(first, whole)
        assert first.evidence() == whole.evidence()
    estimator = DPMRegressor("additive-hs", groups=1, spread=True, point_mass=False, **SHORT)
    assert_same_draws(estimator.fit(frame.drop(columns="y"), frame.y).fit_, whole)
    monkeypatch.chdir(tmp_path)
    frame.to_csv("table.csv", index=False)
    words = "table.csv --target y --model additive-hs --chains 2 --warmup 100 --draws 50 --groups 1"
    assert main(f"fit {words} --out fit.nc --spread c d --point-mass none".split()) == 0
    assert "fixed at 1" in capsys.readouterr().out
    assert not ds.load("fit.nc").importance().spread[:2].any()
    assert main(f"cv {words} --folds 2".split()) == 0


@pytest.mark.long
def test_the_papers_model_is_tested_when_asked():
    found = ds.run_model("hs-dpm", table("skewed"), target="y", **SHORT).evidence()
    assert not found.found and found.gain < 0
    sim = ds.simulate(200, 6, 3)
    assert ds.run_model("hs-dpm", (sim.X, sim.y), **SHORT).evidence().found


@pytest.mark.long
def test_a_pile_is_detected_and_is_no_group():
    rng, frame = np.random.default_rng(3), table("skewed")
    chance = 1 / (1 + np.exp(0.5 - 1.5 * frame.c))
    frame["y"] = (20.1 + 2 * frame.a + rng.normal(size=400)) * (rng.random(400) > chance) + 0.3
    fit = ds.run_model("additive-hs", frame, target="y", **SHORT)
    assert not fit.labels.any() and "are exactly 0.3" in fit.summary()
    slope, found = fit.coefficients().iloc[0], fit.importance().set_index("column")
    assert slope.lower < 2 < slope.upper and slope.upper - slope.lower < 0.35
    assert found.point_mass["c"] == pytest.approx(1.5, abs=0.4) and found.selected["c"]
    rows = pd.DataFrame({"a": 0.0, "b": 0.0, "c": [-2.5, 0.0, 2.5], "d": 0.0})
    held, samples = np.exp(fit.log_density(rows, [0.3] * 3)), fit.sample(rows, 20_000)
    np.testing.assert_allclose(np.mean(samples == 0.3, axis=0), held, atol=0.015)
    np.testing.assert_allclose(samples.mean(axis=0), fit.predict(rows), atol=0.25)
    assert (fit.predict_interval(rows, 0.8) == 0.3).tolist() == [[0, 0], [1, 0], [1, 1]]
    without = ds.run_model("hs-linear", frame, target="y", **SHORT)
    with pytest.warns(UserWarning, match="differ in point_mass"):
        ds.compare({"with": fit, "without": without})
    assert fit.to_arviz(prior=True).prior_predictive["y"].isin(0.3).any()


@pytest.mark.long
def test_a_trial_runs_on_an_accelerators_lanes_too(monkeypatch):
    frame, options = table("hidden", 60), {"chains": 1, "warmup": 4, "draws": 4, "target": "y"}
    alone = ds.run_model("additive-hs", frame, **options)
    monkeypatch.setattr(driver, "vectorises", lambda _: True)
    assert_same_draws(ds.run_model("additive-hs", frame, **options), alone, 1e-5)


@pytest.mark.long
def test_two_skewed_groups_are_two():
    frame, rng = table("hidden", 500), np.random.default_rng(5)
    frame["y"] += 8 * (np.arange(500) % 2) + 1.5 * np.exp(0.7 * rng.normal(size=500))
    fit = ds.run_model("additive-hs", frame, target="y", chains=2, draws=300)
    assert fit.evidence().verdict == "hidden groups" and fit.evidence().groups == 2
    assert fit.idata.posterior["skew"].quantile(0.01) > 0


def one_population(kind):
    """Each varies as real data do, in a way that two groups could mimic."""
    rng, frame = np.random.default_rng(7), table("skewed")
    a, chance = frame.a, expit(0.6 * frame.a)
    if kind == "copies":
        return frame[:130].assign(y=a + rng.normal(size=400)).loc[[*range(130)] * 3], {}
    if kind == "an outlier":
        return frame.assign(y=a + rng.normal(size=400) + 300 * (np.arange(400) == 5))[:140], {}
    precision = np.where(frame.b > 0, 60, 5)
    y, options = {
        "light tails": (a + rng.uniform(-2, 2, 400), {}),
        "ratings": (np.round(3 + 0.7 * a + rng.normal(size=400)).clip(1, 5), {}),
        "counts": (rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + a / 2))), {"family": "poisson"}),
        "successes": (
            rng.binomial(20, rng.beta(8 * chance, 8 - 8 * chance)),
            {"family": "binomial", "trials": 20},
        ),
        "shares": (rng.beta(chance * precision, (1 - chance) * precision), {"family": "beta"}),
    }[kind]
    return frame.assign(y=y), options


@pytest.mark.parametrize(
    "kind",
    [
        "light tails",
        "ratings",
        "copies",
        "an outlier",
        *(pytest.param(own, marks=pytest.mark.long) for own in ("counts", "successes", "shares")),
    ],
)
def test_one_population_may_vary_as_real_data_do(kind):
    frame, options = one_population(kind)
    fit = ds.run_model("additive-hs", frame, target="y", **options, **SHORT)
    assert not fit.evidence().found and not fit.labels.any()
    assert ("only 130 distinct rows" in " ".join(fit.notes)) == (kind == "copies")
    if kind == "copies":
        noise = np.std(frame.y - frame.a)
        assert fit.idata.posterior["sigma"].median() == pytest.approx(noise, abs=0.25)
    if kind == "shares":
        assert list(fit.importance().query("spread > 0.3").column) == ["b"]


@pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
def test_weights_of_one_change_nothing():
    ones = ds.run_model("additive-hs", table("hidden"), target="y", weights=np.ones(400), **SHORT)
    assert_same_draws(ones, fitted("hidden"))


def test_a_spread_does_not_absorb_crossing_lines():
    frame, rng = table("skewed"), np.random.default_rng(11)
    frame["y"] = rng.choice([-2.5, 2.5], 400) * frame.c + rng.normal(size=400)
    fit = ds.run_model("additive-hs", frame, target="y", **SHORT)
    slopes = fit.coefficients().query("feature == 'c'")["median"]
    assert fit.evidence().found and sorted(slopes) == pytest.approx([-2.5, 2.5], abs=0.3)
