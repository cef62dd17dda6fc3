"""Levels' chances, ratios of means, and the slopes of a spread or a point mass."""

import numpy as np
import pandas as pd
import pytest
from made_up import KINDS, mixed_table, small_fit
from matplotlib.figure import Figure
from runs_support import fit

from dpm_shrink.cli import main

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
