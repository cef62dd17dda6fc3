"""Censoring and offsets that are possible, but plainly not what was meant."""

import numpy as np
import pandas as pd
import pytest

from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(size=300)
TIME = np.exp(0.8 * X + 0.6 * RNG.normal(size=300))
ENDS = {
    "one end": np.full(300, 2.0),
    "most rows": np.full(300, 0.4),
    "staggered": RNG.uniform(0, 4, 300),
    "dropouts": RNG.exponential(2, 300),
}
YEARS, PEOPLE = RNG.uniform(0.5, 4, 300), np.exp(RNG.normal(9, 1, 300)).round()


def notes(y, option, name, values, **more):
    frame = pd.DataFrame({"x": X, "y": y, name: values})
    more = more or {"target": "y"}
    table = prepare(frame, row_data={option: name}, **more)
    return " ".join(note for note in table.notes if f"{option}=" in note)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("name", ["event", "status", "d", "flag", "cens"])
def test_an_event_indicator_is_told_by_its_name_or_by_the_end_of_the_study(ends, name):
    y, seen = np.minimum(TIME, ENDS[ends]), ENDS[ends] >= TIME
    by_name, by_ties = name in ("event", "status", "d"), np.ptp(ENDS[ends]) == 0
    assert ("event indicator" in notes(y, "censored", name, 1 * seen)) == (by_name or by_ties)
    assert by_name or notes(y, "censored", name, ~seen) == ""


def test_times_in_whole_months_are_no_detection_limits():
    for ends in ENDS.values():
        months = np.ceil(6 * np.minimum(TIME, ends))
        assert notes(months, "censored", "flag", ends < TIME) == ""


def test_a_name_decides_where_the_values_cannot():
    y, seen = np.arange(300.0) * 7 % 300, np.arange(300) // 2 % 2
    assert "by its name it looks" in notes(y, "censored", "hasDied", seen)
    for name in ("no_event", "event_free", "censored_status", "flag"):
        assert notes(y, "censored", name, seen) == ""


@pytest.mark.parametrize("limits", [0.5, 2.0, np.resize([0.3, 0.5, 0.8], 300)])
@pytest.mark.parametrize("share", [1, 0.5])
def test_values_below_a_limit_are_left_censored(limits, share):
    below = limits > TIME
    y, left = np.where(below, share * limits, TIME), np.where(below, "left", "none")
    assert 'a column with "left"' in notes(y, "censored", "flag", below)
    assert "others lie at the bottom" in notes(y, "censored", "flag", ~below)
    assert notes(y, "censored", "flag", left) == ""
    assert 'a column with "right"' in notes(-y, "censored", "flag", left)


@pytest.mark.parametrize("exposure", [YEARS, (100 * YEARS).round(), PEOPLE])
def test_an_offset_must_be_a_logarithm(exposure):
    y = np.random.default_rng(1).poisson(3 * exposure / exposure.mean() * np.exp(0.5 * X))
    counts = {"target": "y", "family": "counts"}
    assert "pass it as exposure=" in notes(y, "offset", "e", exposure, **counts)
    assert notes(y, "offset", "e", np.log(exposure), **counts) == ""
    assert notes(y, "offset", "e", np.log(exposure) + 3, **counts) == ""
    assert notes(y, "exposure", "e", exposure, **counts) == ""


def test_an_exposure_must_not_be_one():
    y = np.random.default_rng(1).poisson(PEOPLE / 2000)
    said = notes(y, "exposure", "e", np.log(PEOPLE), target="y", family="counts")
    assert "pass it as offset=" in said


def test_offsets_of_other_responses():
    logged = {"formula": "log(y) ~ x"}
    assert "give offset= the logarithm" in notes(TIME * YEARS, "offset", "e", YEARS, **logged)
    assert notes(TIME * YEARS, "offset", "e", np.log(YEARS) + 1, **logged) == ""
    assert notes(TIME + PEOPLE, "offset", "e", PEOPLE) == ""
    assert "as log odds" in notes(X > 0, "offset", "e", PEOPLE, target="y", family="bernoulli")
