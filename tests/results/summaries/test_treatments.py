"""Contrasts and effects of sampled fits, against least squares, the raw data and `predict`."""

import numpy as np
import pandas as pd
import pytest
from runs_support import fit
from scipy.special import expit

from dpm_shrink.results.summaries import one_step

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
LENGTHS = {"warmup": 200, "draws": 300}


def overall(frame, column="t", by=None, model="hs-linear", **options):
    found = fit(model, frame, target="y", **LENGTHS, **options).contrast(column, by=by)
    return found.query("cluster == 'all'")


def least_squares(frame, units=None):
    """The slope of t, and its robust standard error."""
    others = frame.drop(columns=["t", "y", "id"], errors="ignore").assign(one=1.0).to_numpy(float)
    both = frame[["t", "y"]].to_numpy(float)
    t, y = (both - others @ np.linalg.lstsq(others, both)[0]).T
    slope = t @ y / (t @ t)
    scores = np.bincount(frame.index if units is None else units, t * (y - slope * t))
    return slope, np.linalg.norm(scores) / (t @ t)


def assert_like(found, slope, error):
    """The bootstrap's Monte Carlo error is 2% of its sd, and skew moves its median a little."""
    assert found["median"].item() == pytest.approx(slope, abs=0.2 * error)
    assert 0.95 < (found["upper"] - found["lower"]).item() / (3.29 * error) < 1.15


def confounded(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 12))).add_prefix("c")
    index = frame.sum(axis=1)
    treated = 1 * (0.7 * index + rng.logistic(size=rows) > 0)
    return frame.assign(t=treated, y=0.1 * index + rng.normal(size=rows)), rng


@pytest.mark.parametrize("unshrunk", [None, ["t"]])
def test_shrunk_confounders_leave_no_bias(unshrunk, monkeypatch):
    frame = confounded()[0]
    slope, error = least_squares(frame)
    assert_like(overall(frame, unshrunk=unshrunk), slope, error)

    correct = one_step.corrections
    monkeypatch.setattr(one_step, "corrections", lambda *args: 0 * correct(*args))
    with pytest.raises(AssertionError):
        assert_like(overall(frame, unshrunk=unshrunk), slope, error)


def test_rare_responders_are_not_taken_for_outliers_overall_or_in_a_stratum():
    frame, rng = confounded()
    frame = frame.assign(t=rng.integers(2, size=300), c0=np.arange(300) % 2)
    frame["y"] += 25 * frame["t"] * frame["c0"] * (rng.random(300) < 0.15)
    assert_like(overall(frame, family="student"), *least_squares(frame))
    without, with_them = overall(frame, by="c0", family="student").to_dict("records")
    assert without["lower"] < 0 < without["upper"] < 1
    assert with_them["lower"] < 25 * 0.15 < with_them["upper"] and with_them["difference_lower"] > 0


def test_whole_subjects_are_resampled():
    frame, rng = confounded()
    ids = np.arange(300) // 6
    frame = frame.assign(id=ids, t=ids % 2, y=frame["y"] + 2 * rng.normal(size=50)[ids])
    frame = frame[["c0", "t", "id", "y"]]
    assert_like(overall(frame, subject="id"), *least_squares(frame, ids))


def test_dropping_out_after_a_low_response_biases_least_squares_but_not_the_contrast():
    rng, ids = np.random.default_rng(0), np.arange(400) // 2
    frame = pd.DataFrame({"c0": rng.normal(size=400), "t": np.arange(400) % 2, "id": ids})
    frame["y"] = 3 * rng.normal(size=200)[ids] + rng.normal(size=400)
    frame = frame[(frame["t"] == 0) | (frame["y"].shift() > 0)].reset_index(drop=True)
    assert least_squares(frame)[0] > 1.5
    assert abs(overall(frame, subject="id")["median"].item()) < 3 * (2 / 100) ** 0.5


def test_repeated_rows_count_as_many():
    frame = pd.DataFrame({"t": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [300, 200, 250, 250]})
    error = (0.4 * 0.6 / 500 + 0.25 / 500) ** 0.5
    assert_like(overall(frame, family="bernoulli", weights="n"), 0.1, error)


def test_one_treated_row_has_the_noise_of_a_row():
    frame = confounded()[0][["c0", "y"]].assign(t=1 * (np.arange(300) == 0))
    found = overall(frame)
    assert (found["upper"] - found["lower"]).item() == pytest.approx(3.29 * frame["y"].std(), 0.1)


def test_with_censoring_it_is_the_unshrunk_likelihoods():
    frame, rng = confounded()
    ends = rng.normal(0.5, 1, 300)
    frame = frame.assign(y=np.minimum(frame["y"], ends), seen=frame["y"] < ends)
    flat = fit(data=frame, target="y", event="seen", unshrunk=[*frame][:13], **LENGTHS)
    slopes = flat.idata.posterior["coef"].sel(feature="t")
    assert_like(overall(frame, event="seen"), float(slopes.mean()), float(slopes.std()))


RESPONSES = {  # one for each link
    "gaussian": lambda rng, eta: eta + rng.normal(size=len(eta)),
    "binomial": lambda rng, eta: rng.binomial(6, expit(2 * eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta / 2 + 1)),
    "ordinal": lambda rng, eta: np.digitize(2 * eta + rng.logistic(size=len(eta)), [-2, 0, 2]),
}


def interacting(family):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, 500), "z": rng.normal(size=500)})
    frame["y"] = RESPONSES[family](rng, frame.eval("x + 0.5 * z + 0.4 * x * z").to_numpy())
    trials = {"trials": 6} if family == "binomial" else {}
    return frame, fit(data=frame, formula="y ~ x * z", family=family, **trials, **LENGTHS)


@pytest.mark.parametrize("family", RESPONSES)
def test_effects_and_contrasts_are_those_of_predict(family):
    frame, found = interacting(family)
    curve = found.effects("x").query("cluster == 'all'")[::4]
    expected = [found.predict(frame.assign(x=value)).mean() for value in curve["value"]]
    # A skewed posterior's median is a little off its mean, and both have Monte Carlo error.
    assert np.all(abs(curve["median"] - expected) < 0.15 * (curve["upper"] - curve["lower"]))

    row = found.contrast("x", values=[-1, 1]).iloc[-1]
    low, high = (found.predict(frame.assign(x=value)).mean() for value in (-1, 1))
    assert row["lower"] < high - low < row["upper"] < 1.3 * (high - low)
