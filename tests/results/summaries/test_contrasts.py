"""Contrasts, unshrunk slopes and the one rule for a claim."""

import numpy as np
import pandas as pd
import pytest
from made_up import KINDS, made_up_fit, mixed_table, problem_of, small_fit, wobbling
from runs_support import fit
from scipy.stats import linregress

from dpm_shrink.cli import main
from dpm_shrink.results.summaries import one_step

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
FRAME = mixed_table(300)


def exact(model, labels, frame=FRAME, **options):
    """A fit whose draws all have the same coefficients."""
    return made_up_fit(problem_of(model, frame, **options), wobbling(labels, strays=0), spread=0.0)


@pytest.fixture(scope="module")
def binary():
    frame = mixed_table(300, binary=True)
    return exact("hs-linear", np.zeros(300, int), frame, family="bernoulli")


@pytest.fixture
def uncorrected(monkeypatch):
    """Made-up draws have nothing to do with their table, and so leave wild residuals."""
    correct = one_step.corrections
    monkeypatch.setattr(one_step, "corrections", lambda *args: 0 * correct(*args))


def gap(found, column, value, reference, rows=slice(None)):
    high, low = (found.predict(FRAME[rows].assign(**{column: at})) for at in (value, reference))
    return np.mean(high - low)


@pytest.mark.parametrize(
    ("column", "options", "pairs"),
    [
        ("kind", {}, [("q", "p"), ("r", "p")]),
        ("kind", {"reference": "r"}, [("p", "r"), ("q", "r")]),
        ("a", {}, [tuple(FRAME["a"].quantile([0.75, 0.25]))]),
        ("a", {"values": [90, 100, 150]}, [(100, 90), (150, 90)]),
    ],
)
def test_it_is_a_difference_of_mean_predictions(binary, uncorrected, column, options, pairs):
    found = binary.contrast(column, **options).query("cluster == 'all'")
    assert list(zip(found["value"], found["reference"], strict=True)) == pairs
    expected = np.array([gap(binary, column, *pair) for pair in pairs])
    np.testing.assert_allclose(found["median"], expected)
    assert list(found["prob_positive"]) == list(expected > 0)


def test_by_gives_it_within_levels_and_quarters(binary, uncorrected):
    found = binary.contrast("a", values=[90, 140], by="kind").query("cluster == 'all'")
    expected = [gap(binary, "a", 140, 90, FRAME["kind"] == level) for level in "pqr"]
    np.testing.assert_allclose(found["median"], expected)
    np.testing.assert_allclose(found["difference"], expected - expected[0], atol=1e-12)
    quarters = binary.contrast("kind", values="q", by="a").query("cluster == 'all'")
    lowest = FRAME["a"] <= FRAME["a"].quantile(0.25, "lower")
    assert len(quarters) == 4
    np.testing.assert_allclose(quarters["median"].iloc[0], gap(binary, "kind", "q", "p", lowest))


def test_a_group_has_its_own_and_the_whole_includes_a_change_of_membership(uncorrected):
    one_draw = np.arange(300)[None, None] % 3
    found = made_up_fit(problem_of("gated-hs", FRAME), one_draw, spread=0.0)
    table = found.contrast("a", values=[100, 130])
    slopes = found.coefficients().query("feature == 'a'")["median"]
    np.testing.assert_allclose(table["median"][:3], 30 * slopes)
    np.testing.assert_allclose(table["median"].iloc[-1], gap(found, "a", 130, 100))
    assert abs(table["median"].iloc[-1] - 30 * slopes.mean()) > 0.01


@pytest.mark.parametrize("model", KINDS)
def test_every_kind_of_model_has_one(model):
    found = small_fit(model, missing=True).contrast("kind", by="flag")
    assert ((found["lower"] <= found["median"]) & (found["median"] <= found["upper"])).all()


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("z", {}, "Choose from"),
        ("kind", {"reference": "s"}, "no level of 'kind'"),
        ("a", {"values": ["high"]}, "holds numbers"),
        ("a", {"values": [1, 1]}, "two different values"),
        ("a", {"by": "a"}, "another column"),
    ],
)
def test_mistakes(binary, column, options, message):
    with pytest.raises(ValueError, match=message):
        binary.contrast(column, **options)


def test_an_unshrunk_effect_is_that_of_least_squares_and_is_shown(tmp_path, capsys):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 5))).add_prefix("x").assign(arm=np.arange(120) % 2)
    y = rng.normal(size=120)
    frame["y"] = y + (0.3 - linregress(frame["arm"], y).slope) * frame["arm"]
    options = {"target": "y", "warmup": 200, "draws": 1000}
    free, shrunk = (fit(data=frame, unshrunk=names, **options) for names in (["arm"], None))
    found, error = free.contrast("arm").iloc[-1], linregress(frame["arm"], frame["y"]).stderr
    assert found["median"] == pytest.approx(0.3, abs=0.2 * error)
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.645 * error, rel=0.1)
    assert shrunk.contrast("arm")["median"].iloc[-1] == pytest.approx(0.3, abs=0.2 * error)
    unshrunk, slope = (one.coefficients()["median"].iloc[-1] for one in (free, shrunk))
    assert unshrunk == pytest.approx(0.3, abs=0.2 * error) and slope < 0.15

    free.save(tmp_path / "fit.nc")
    free.report(tmp_path / "fit.html")
    shown = f"{found['median']:.3f}"
    assert shown in free.summary() and shown in (tmp_path / "fit.html").read_text()
    assert main(["contrast", str(tmp_path / "fit.nc"), "arm"]) == 0
    assert f"{found['median']:.6f}"[:-2] in capsys.readouterr().out
    with pytest.raises(ValueError, match="'arms'"):
        fit(data=frame, unshrunk=["arms"], **options)


def test_the_summary_lists_a_slope_only_if_its_interval_leaves_out_zero():
    problem = problem_of("hs-linear", FRAME)
    selected_but_unclear = 0
    for spread in (0.2, 0.45, 0.8):
        found = made_up_fit(problem, np.zeros((2, 200, 300), int), spread=spread)
        table, lines = found.coefficients(prob=0.95), found.summary().splitlines()
        clear = table["lower"] * table["upper"] > 0
        listed = [any(line.startswith(f"  {f} ") for line in lines) for f in table["feature"]]
        assert listed == list(clear)
        selected_but_unclear += (table["selected"] & ~clear).sum()
    assert selected_but_unclear


def test_intervals_cover_an_effect_that_a_few_responders_make_up(monkeypatch):
    """Of 60 treated rows 8% gain 25, so a sample often has too few of them for a bootstrap."""

    def covers(seed):
        rng, t = np.random.default_rng(seed), np.arange(120) % 2
        frame = pd.DataFrame(
            {"t": t, "y": rng.normal(size=120) + 25 * t * (rng.random(120) < 0.08)}
        )
        row = exact("hs-linear", np.zeros(120, int), frame).contrast("t").iloc[-1]
        return row["lower"] < 25 * 0.08 < row["upper"]

    missed = [seed for seed in range(200) if not covers(seed)]
    assert len(missed) / 200 == pytest.approx(0.1, abs=0.045)  # two standard errors
    monkeypatch.setattr(one_step, "UNSEEN", 0.0)
    assert sum(not covers(seed) for seed in range(200)) > len(missed)
