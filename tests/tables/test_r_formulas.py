"""R's spellings pose the same problem as the options that they stand for."""

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.problem.intake import read, take_row_data
from dpm_shrink.problem.settings import check_settings

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "id": np.arange(60) // 3,
        "time": np.arange(60) % 3 + RNG.random(60),
        "x": RNG.normal(size=60),
        "arm": np.resize(["a", "b", "c", "b"], 60),
        "t": RNG.gamma(3, size=60),
        "status": 1 * (RNG.random(60) < 0.7),
        "wins": RNG.poisson(3, 60),
        "losses": 1 + RNG.poisson(3, 60),
        "y": RNG.normal(size=60),
    }
).eval("n = wins + losses")


def posed(formula, frame=FRAME, **options):
    row_data = take_row_data(options, formula)
    settings = check_settings("hs-linear", **options)
    return settings, read(settings, frame, formula=formula, **row_data)


def assert_same(first, second):
    assert first[0] == second[0]
    for own in ("X", "y", "row_data"):
        np.testing.assert_equal(getattr(first[1], own), getattr(second[1], own))


@pytest.mark.parametrize(
    ("spelt", "shared", "plain", "options"),
    [
        ("y ~ x + (1 | id)", {}, "y ~ x", {"subject": "id", "random": []}),
        ("y ~ time + (time | id)", {}, "y ~ time", {"subject": "id", "random": ["time"]}),
        ("y ~ (1 + time|id) + time", {}, "y ~ time", {"subject": "id", "random": ["time"]}),
        ("y ~ x + offset(log(t))", {}, "y ~ x", {"offset": np.log(FRAME["t"])}),
        ("wins ~ x + offset(log(t))", {"family": "poisson"}, "wins ~ x", {"exposure": "t"}),
        ("cbind(wins, losses) ~ x", {}, "wins ~ x", {"family": "binomial", "trials": "n"}),
        ("cbind(wins, n - wins) ~ x", {}, "wins ~ x", {"family": "binomial", "trials": "n"}),
        ("Surv(log(t), status) ~ x", {}, "log(t) ~ x", {"censored": FRAME["status"] == 0}),
        ("Surv(t / 7, status == 1) ~ x", {}, "I(t / 7) ~ x", {"event": "status"}),
    ],
)
def test_a_spelling_is_its_option(spelt, shared, plain, options):
    assert_same(posed(spelt, **shared), posed(plain, **shared, **options))


@pytest.mark.parametrize("status", [FRAME["status"] + 1, FRAME["status"] == 1])
def test_each_coding_of_status(status):
    assert_same(
        posed("Surv(t, status) ~ x", FRAME.assign(status=status)), posed("t ~ x", event="status")
    )


@pytest.mark.parametrize(
    "term",
    ['C(arm, ref="b")', "C(arm, Treatment('b'))", 'relevel(factor(arm), ref = "b")'],
)
def test_a_reference_level(term):
    expected = np.column_stack([FRAME["arm"] == level for level in "ac"])
    np.testing.assert_array_equal(posed(f"y ~ {term}")[1].X, expected)


@pytest.mark.parametrize(
    ("formula", "options", "nearest"),
    [
        ("y ~ x + (1 | arm/id)", {}, r"nested or crossed. Write \(1 \| id\)"),
        ("y ~ x + (1 | id) + (1 | arm)", {}, "crossed or nested"),
        ("y ~ time + (0 + time | id)", {}, r"Write one term, \(time \| id\)"),
        ("y ~ x | id", {}, r"Write \+ \(1 \| id\)"),
        ("t | cens(status) ~ x", {}, r"Write Surv\(y, event\)"),
        ("Surv(time, t, status) ~ x", {}, "late entry"),
        ("y ~ s(x)", {}, "finds its curve"),
        ("y ~ C(arm, contr.sum)", {}, "reference level"),
        ("y ~ C(arm, ref='z')", {}, "'z'"),
        ("y ~ x + (1 | id)", {"subject": "arm"}, "Leave out subject="),
        ("Surv(t, wins) ~ x", {}, "wins"),
        ("t ~ x", {"event": "status", "censored": "status"}, "censored="),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_nearest_thing(formula, options, nearest):
    with pytest.raises(ValueError, match=nearest):
        ds.run_model("hs-linear", FRAME, formula=formula, **options)
