"""Ordinary input that would be misread gets a word, and its innocent twin gets none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.problem.intake import read, take_row_data
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings


def table_of(frame, formula, **options):
    row_data = take_row_data(options, formula)
    settings = check_settings("hs-linear", **options)
    with warnings.catch_warnings(action="ignore"):
        return read(settings, frame, formula=formula, **row_data), settings


def posed(frame, formula, **options):
    return pose(*table_of(frame, formula, **options))


def notes(frame, formula, **options):
    return " ".join(table_of(frame, formula, **options)[0].notes)


def lifetimes(rows=80):
    """Censored at random, so that only the flag's name can tell."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=rows), "t": rng.exponential(size=rows)})
    lost = 1 * (frame["t"].rank() % 2 == 0)
    why = np.where(lost, "censored", "died")
    return frame.assign(CNSR=lost, is_censored=lost == 1, alive=lost, died=1 - lost, why=why)


@pytest.mark.parametrize("status", ["CNSR", "is_censored", "alive"])
def test_a_flag_for_censoring_given_as_the_event(status):
    assert "pass it as censored=" in notes(lifetimes(), f"Surv(t, {status}) ~ x")


@pytest.mark.parametrize("status", ["died", "CNSR == 0", "!CNSR", "1 - CNSR", "why == 'died'"])
def test_an_event_given_as_the_event(status):
    assert notes(lifetimes(), f"Surv(t, {status}) ~ x") == ""


def test_a_flag_without_a_telling_name_shows_at_the_end_of_the_study():
    frame = lifetimes().eval("flag = 1 * (t > 1)").assign(t=lambda rows: rows["t"].clip(upper=1))
    assert "a flag for censoring" in notes(frame, "t ~ x", event="flag")


def rated(levels, ordered=True):
    values = np.resize(np.array(levels, object), 60)
    is_text = isinstance(levels[0], str)
    y = pd.Categorical(values, levels, ordered) if is_text else values.astype(float)
    frame = pd.DataFrame({"x": np.arange(60.0) % 7, "y": y})
    return notes(frame, "y ~ x", family="ordinal")


@pytest.mark.parametrize(
    ("levels", "named"),
    [
        ([1, 2, 3, 4, 5, 8, 9], "'8', '9'"),
        ([1, 2, 3, 7, 8, 9], "'7', '8', '9'"),
        ([*range(11), 77, 98], "'77', '98'"),
        ([-9, -1, 1, 2, 3, 4], "'-9', '-1'"),
        (["low", "mid", "high", "Don’t know"], "'Don’t know'"),
        (["Refused", "low", "high", "Not sure"], "'Refused', 'Not sure'"),
    ],
)
def test_codes_for_no_answer_in_a_rating(levels, named):
    assert f"has {named}, which may stand for no answer" in rated(levels)


@pytest.mark.parametrize(
    "levels",
    [
        [*range(1, 10)],
        [-2, -1, 1, 2],
        [0, 1, 2, 3, 5, 8, 10],
        [10, 20, 50],
        ["no", "not sure", "yes"],
    ],
)
def test_a_plain_rating(levels):
    assert rated(levels) == ""


def test_an_unordered_category_as_a_rating():
    assert "'great', 'fair', 'poor'. Make it an ordered" in rated(["great", "fair", "poor"], False)


def visits(seed, same_people):
    """Ids 0 to 39 occur in each of two blocks, with four visits in each."""
    rng, rows = np.random.default_rng(seed), np.arange(320)
    person = rows // 4 % 40 if same_people else rows // 4
    frame = pd.DataFrame({"id": rows // 4 % 40, "block": rows // 160, "visit": rows % 4})
    y = 2 * rng.normal(size=80)[person] + frame["block"] + rng.normal(size=320)
    return frame.assign(age=rng.uniform(20, 80, 80)[person], y=y)


@pytest.mark.parametrize("seed", range(3))
def test_ids_that_start_again(seed):
    frame, formula = visits(seed, same_people=False), "y ~ visit + age + (1 | id)"
    assert "start again within each value of 'block'" in notes(frame.sample(frac=1), formula)
    assert "start again further down" in notes(frame.drop(columns="block"), formula)
    assert notes(frame.eval("id = id + 100 * block"), formula) == ""
    crossover = visits(seed, same_people=True)
    assert notes(crossover, formula) == notes(crossover.sort_values("visit"), formula) == ""


def test_ids_that_start_again_at_a_named_site_need_no_other_sign():
    frame = visits(0, same_people=True).rename(columns={"block": "Study_Site"})
    assert "'Study_Site'" in notes(frame, "y ~ visit", subject="id")


@pytest.mark.parametrize("top", [1, 100])
@pytest.mark.parametrize("point_mass", [None, 0])
def test_the_way_on_for_shares_at_both_ends_works(top, point_mass):
    frame = pd.DataFrame({"x": np.arange(51.0) % 7, "cover": np.linspace(0, top, 51)})
    with pytest.raises(ValueError, match="Move both inwards") as error:
        posed(frame, "cover ~ x", family="beta", point_mass=point_mass)
    left = str(error.value).split("inwards, with ")[1].split(" left of")[0]
    y = posed(frame, f"{left} ~ x", family="beta").table.y
    np.testing.assert_allclose(y, (np.arange(51) + 0.5) / 51)


def test_the_way_on_for_percentages():
    frame = pd.DataFrame({"x": np.arange(50.0) % 7, "cover": np.linspace(0, 90, 50)})
    with pytest.raises(ValueError, match=r"with cover / 100 left.*need point_mass=0"):
        ds.run_model("hs-linear", frame, target="cover", family="beta")
