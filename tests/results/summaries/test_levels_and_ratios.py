"""Levels' chances, ratios of means, and the slopes of a spread or a point mass."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from made_up import KINDS, made_up_fit, mixed_table, problem_of, small_fit, wobbling
from matplotlib.figure import Figure
from runs_support import fit
from scipy.special import logit

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.results.summaries import one_step

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")


@pytest.mark.parametrize("model", KINDS)
def test_a_binary_responses_second_chance_is_its_prediction(model):
    made, rows = small_fit(model, missing=True, family="bernoulli"), mixed_table(missing=True)
    found = made.probabilities(rows)
    assert list(found) == [False, True] and found.index.equals(rows.index)
    np.testing.assert_allclose(found[True], made.predict(rows))
    np.testing.assert_allclose(found[False], 1 - made.predict(rows))


def test_a_number_has_no_levels():
    made = small_fit()
    with pytest.raises(ValueError, match=r"'y' was fitted as a number.*ordinal"):
        made.probabilities(mixed_table())
    with pytest.raises(ValueError, match="fitted as a number"):
        made.plot_effects("a", by_level=True)


@pytest.fixture(scope="module")
def rated():
    """With levels that a legend would hide or typeset."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 5))).add_prefix("x").assign(t=np.arange(120) % 2)
    codes = np.digitize(1.5 * frame["x0"] + frame["t"] + rng.logistic(size=120), [-1, 0.5, 2])
    frame["y"] = pd.Categorical.from_codes(codes, ["poor", "_fair", "$^$", "best"], ordered=True)
    return frame, fit(data=frame, target="y", family="ordinal", warmup=100, draws=200)


def test_a_ratings_chances_give_its_score_and_its_shares(rated):
    frame, found = rated
    chances = found.probabilities(frame)
    assert list(chances) == list(frame["y"].cat.categories)
    np.testing.assert_allclose(chances @ np.arange(1, 5), found.predict(frame))
    shares = frame["y"].value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(chances.mean(), shares, atol=0.04)


def test_effects_by_level_are_mean_chances_and_are_drawn(rated):
    frame, found = rated
    table = found.effects("x0", by_level=True).query("cluster == 'all'")
    for value, rows in list(table.groupby("value"))[::7]:
        expected = found.probabilities(frame.assign(x0=value)).mean()
        assert list(rows["level"]) == list(expected.index)
        np.testing.assert_allclose(rows["median"], expected, atol=0.015)
    assert list(found.effects("x0")) == ["cluster", "value", "median", "lower", "upper"]
    curves, _ = found.plot_effects(["x0", "t"], by_level=True, ax=(figure := Figure()))
    figure.draw_without_rendering()
    assert len(figure.legends[0].texts) == 4
    np.testing.assert_allclose(
        curves.lines[0].get_ydata(), table.query("level == 'poor'")["median"]
    )


def test_the_command_and_the_report_give_each_levels_chance(rated, tmp_path, monkeypatch):
    frame, found = rated
    monkeypatch.chdir(tmp_path)
    found.save("fit.nc")
    frame.to_csv("rows.csv", index=False)
    assert main(["predict", "fit.nc", "rows.csv", "--out", "out.csv"]) == 0
    written = pd.read_csv("out.csv")["probability_best"]
    np.testing.assert_allclose(written, found.probabilities(frame)["best"])
    found.report("fit.html")
    assert "These are of each level" in (tmp_path / "fit.html").read_text()


def two_arms(y, family, t=None):
    """A fit that says nothing of its table, so that the correction has to do all the work."""
    frame = pd.DataFrame({"t": np.arange(len(y)) % 2 if t is None else t, "y": y})
    problem, labels = problem_of("hs-linear", frame, family=family), np.zeros(len(y), int)
    return made_up_fit(problem, wobbling(labels, strays=0), centres=np.zeros((1, 2)), spread=0.0)


@pytest.mark.parametrize(
    ("family", "scale", "link", "slope"),
    [
        ("bernoulli", "ratio", np.log, lambda m: m),
        ("bernoulli", "odds", logit, lambda m: m * (1 - m)),
        ("poisson", "ratio", np.log, lambda m: m),
        ("gaussian", "ratio", np.log, lambda m: m),
    ],
)
def test_a_ratio_of_two_arms_is_that_of_their_raw_means(family, scale, link, slope):
    t, rng = np.arange(1000) % 2, np.random.default_rng(0)
    y = rng.binomial(1 if family == "bernoulli" else 9, 0.3 + 0.4 * t)
    found = two_arms(y, family).contrast("t", scale=scale).iloc[-1]
    arms = y.reshape(-1, 2)
    means = arms.mean(axis=0)
    error = np.linalg.norm(arms.std(axis=0) / slope(means)) / 500**0.5
    expected = np.diff(link(means)) + np.array([0, -1.645, 1.645]) * error
    bands = np.log(found[["median", "lower", "upper"]].to_numpy(float))
    np.testing.assert_allclose(bands, expected, atol=0.2 * error)
    assert found["prob_positive"] == 1


def test_arms_with_no_events_and_with_all_keep_a_finite_order():
    made = two_arms(np.arange(60) % 2, "bernoulli")
    for scale in ("ratio", "odds"):
        found = made.contrast("t", scale=scale).iloc[-1]
        assert 5 < found["lower"] < found["upper"] < np.inf


def test_close_values_have_a_ratio_close_to_1():
    rng = np.random.default_rng(0)
    made = two_arms(rng.poisson(3, 60), "poisson", rng.normal(size=60))
    found = made.contrast("t", values=[0, 0.001], scale="ratio").iloc[-1]
    assert 0.999 < found["lower"] < found["upper"] < 1.001


def test_strata_compare_by_a_ratio_of_ratios_of_mean_predictions(monkeypatch):
    correct, frame = one_step.corrections, mixed_table(300, binary=True)
    monkeypatch.setattr(one_step, "corrections", lambda *args: 0 * correct(*args))
    problem = problem_of("gated-hs", frame, family="bernoulli")
    made = made_up_fit(problem, np.arange(300)[None, None] % 3, spread=0.0)
    found = made.contrast("a", values=[90, 140], by="kind", scale="odds").query("cluster == 'all'")
    low, high = (
        logit(made.probabilities(frame.assign(a=at))[True].groupby(frame["kind"]).mean())
        for at in (90, 140)
    )
    expected = np.exp(high - low).to_numpy()
    np.testing.assert_allclose(found["median"], expected)
    np.testing.assert_allclose(found["difference"], expected / expected[0])
    assert list(found["prob_positive"]) == list(expected > 1)


def test_a_scale_that_makes_no_sense_is_refused(rated):
    counts, signed = two_arms(np.arange(60), "poisson"), two_arms(np.arange(60) - 1, "gaussian")
    for made, scale, why in [
        (counts, "odds", "not fitted as a chance"),
        (counts, "risk", "Choose from"),
        (signed, "ratio", "negative values"),
        (rated[1], "ratio", "is a rating"),
    ]:
        with pytest.raises(ValueError, match=why):
            made.contrast("t", scale=scale)
    with pytest.raises(ValueError, match="may be negative at these values"):
        small_fit("hs-linear").contrast("a", values=[-1e4, 1e4], scale="ratio")


def test_the_summary_and_the_command_give_an_odds_ratio(tmp_path, capsys):
    made = small_fit("hs-linear", family="bernoulli")
    made.save(tmp_path / "fit.nc")
    assert main(["contrast", str(tmp_path / "fit.nc"), "flag", "--scale", "odds"]) == 0
    assert f"{made.contrast('flag', scale='odds')['median'][1]:.8f}"[:-3] in capsys.readouterr().out
    with patch("dpm_shrink.display.contrasts.unshrunk_columns", lambda _: ["flag"]):
        assert "Odds ratio" in made.summary()


@pytest.mark.long
def test_the_slopes_of_a_spread_and_a_point_mass_are_those_planted(tmp_path, monkeypatch):
    """The scatter follows the mean here, so the spread's own terms alone have no slope."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(753, 3)) * [10, 1, 0.1], columns=[*"abc"])
    mean = 0.2 * frame["a"] + 2 * frame["b"]
    y = 100 * (mean + np.exp(0.15 * mean) * rng.normal(size=753))
    frame["y"] = y.where(rng.logistic(size=753) < 1 - 8 * frame["c"], 0)
    found = fit("additive-hs", frame, target="y", point_mass=0, groups=1, warmup=150, draws=200)
    for part, truth in {"spread": [0.03, 0.3, 0], "point_mass": [0, 0, 8]}.items():
        table = found.coefficients(part=part)
        assert list(table) == list(found.coefficients())
        error = (table["upper"] - table["lower"]) / 3.29
        assert np.all(abs(table["median"] - truth) < 3 * error)
        assert np.all(error * frame.std()[:3].to_numpy() < 0.12)

    monkeypatch.chdir(tmp_path)
    found.save("fit.nc")
    assert main(["summary", "fit.nc", "--coefficients", "out.csv", "--part", "point_mass"]) == 0
    np.testing.assert_allclose(pd.read_csv("out.csv")["median"], table["median"])
    found.report("fit.html")
    assert "slopes of the log odds of the point mass" in Path("fit.html").read_text()


def test_a_part_that_a_fit_lacks_names_its_option():
    for part, why in {"spread": "spread=True", "point_mass": "point_mass=0", "z": "Choose"}.items():
        with pytest.raises(ValueError, match=why):
            small_fit().coefficients(part=part)
    released = ds.load(Path(__file__).parents[2] / "storage/saved/0.2.0/point-mass.nc")
    with pytest.raises(ValueError, match="earlier release"):
        released.coefficients(part="point_mass")
