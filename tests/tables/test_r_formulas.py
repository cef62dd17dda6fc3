"""R's spellings pose the same problem as the options that they stand for."""

import re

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
GAMMA, POISSON = {"event": "status", "family": "gamma"}, {"family": "poisson"}


def posed(formula, frame=FRAME, **options):
    row_data = take_row_data(options, formula)
    settings = check_settings("hs-linear", **options)
    return settings, read(settings, frame, formula=formula, **row_data)


def assert_same(first, second):
    assert first[0] == second[0]
    tables = [(one.X, one.y, *one.row_data) for _, one in (first, second)]
    for values, others in zip(*tables, strict=True):
        if np.asarray(values).dtype == float:
            np.testing.assert_allclose(values, others, 1e-12)
        else:
            np.testing.assert_equal(values, others)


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
        ("Surv(t / 7, status == 1) ~ x", {}, "I(t / 7) ~ x", GAMMA),
        ("Surv(t, !status) ~ x", {}, "t ~ x", GAMMA | {"event": 1 - FRAME["status"]}),
        ("Surv(t, status) ~ x", {"family": "student"}, "t ~ x", {"event": "status"}),
        ("Surv(maximum(wins, 0.5), status) ~ x", {}, "maximum(wins, 0.5) ~ x", GAMMA),
        ("(y - x) ~ time", {}, "I(y - x) ~ time", {}),
        ("y ~ !status + x", {}, "y ~ I(status == 0) + x", {}),
        ("y ~ x:!status", {}, "y ~ x:I(status == FALSE)", {}),
        ("y ~ I(x > 0 | status & t < 2)", {}, "y ~ I((x > 0) + status * (t < 2) > 0)", {}),
        ("y ~ poly(x, 2, raw = T)", {}, "y ~ x + I(x^2)", {}),
        ("y ~ I(wins %% 2) + I(wins %/% 2)", {}, "y ~ I(wins % 2) + floor(wins / 2)", {}),
        ("wins ~ x + offset(log(t, base = 2))", POISSON, "wins ~ x + offset(log2(t))", {}),
        ("wins ~ x + offset(log(t, 10))", POISSON, "wins ~ x + offset(log10(t))", {}),
    ],
)
def test_a_spelling_is_its_option(spelt, shared, plain, options):
    assert_same(posed(spelt, **shared), posed(plain, **shared, **options))


@pytest.mark.parametrize("status", [FRAME["status"] + 1, FRAME["status"] == 1])
def test_each_coding_of_status(status):
    assert_same(posed("Surv(t, status) ~ x", FRAME.assign(status=status)), posed("t ~ x", **GAMMA))


@pytest.mark.parametrize(
    "term",
    ['C(arm, ref="b")', "C(arm, Treatment('b'))", 'relevel(factor(arm), ref = "b")'],
)
def test_a_reference_level(term):
    expected = np.column_stack([FRAME["arm"] == level for level in "ac"])
    np.testing.assert_array_equal(posed(f"y ~ {term}")[1].X, expected)


@pytest.mark.parametrize(
    ("term", "reference"),
    [
        ("relevel(factor(arm), ref = 2)", "b"),
        ("relevel(factor(arm, levels = c('c', 'b', 'a')), 3)", "a"),
        ("C(arm, contr.treatment(base = 3))", "c"),
        ("relevel(factor(id %% 3 * 10), ref = 20)", "20"),
        ("relevel(factor(id %% 3), ref = '2')", "2"),
        ("C(id %% 3, ref = 2)", "2"),
    ],
)
def test_a_bare_number_is_a_position_where_r_has_it_so(term, reference):
    (factor,) = posed(f"y ~ {term}")[1].schema.factors
    assert factor.levels[0] == reference


@pytest.mark.parametrize(
    ("left", "classes"),
    [
        ("relevel(factor(ill), ref = 'control')", ("control", "case")),
        ("factor(ill, levels = c('control', 'case'))", ("control", "case")),
        ("factor(ill, c('control', 'case'))", ("control", "case")),
        ("C(ill, Treatment('control'))", ("control", "case")),
        ("(relevel(as.factor(ill), 2))", ("control", "case")),
        ("relevel(factor(status == 0), ref = 'TRUE')", (True, False)),
        ("C(1 - status, ref = 1)", (1, 0)),
        ("factor(!status, levels = c(TRUE, FALSE))", (True, False)),
        ("relevel(factor((`status`) < .50), 'TRUE')", (True, False)),
    ],
)
def test_a_binary_response_takes_its_reference_level(left, classes):
    frame = FRAME.assign(ill=np.where(FRAME["status"], "case", "control"))
    table = posed(f"{left} ~ x", frame, family="bernoulli")[1]
    assert table.schema.classes == classes
    np.testing.assert_array_equal(table.y, frame["status"])
    np.testing.assert_array_equal(table.schema.encode_response(frame, 60), frame["status"])


@pytest.mark.parametrize("left", ["Surv(log(t), status)", "cbind(wins, losses)", "scale(t) - wins"])
def test_a_dot_leaves_out_the_whole_left_side(left):
    inputs = posed(f"{left} ~ .", FRAME.drop(columns=["id", "n"]))[1].schema.inputs
    assert "x" in inputs and not {*re.findall(r"\w+", left)} & {*inputs}


def test_a_term_crossed_with_itself_is_no_power():
    with pytest.warns(ds.InputWarning, match=r"Write I\(x\^2\)"):
        posed("y ~ x^2")


def test_a_response_made_from_a_column_of_x_gets_a_warning():
    with pytest.warns(ds.InputWarning, match="drop it from X"):
        read(check_settings("hs-linear"), (FRAME[["x", "t"]], np.log(FRAME["t"])))


@pytest.mark.parametrize(
    ("formula", "options", "nearest"),
    [
        ("wins ~ x | t", POISSON, "point_mass=0"),
        ("y ~ relevel(factor(id %% 3), ref = 2)", {}, "could be the level in that position, '1'"),
        ("y ~ C(id %% 3, contr.treatment(3))", {}, "reference level"),
        ("relevel(factor(arm), 'b') ~ x", {"family": "ordinal"}, "no reference level"),
        ("y ~ I(C(arm, ref = 'b'))", {}, "only part of an expression"),
        ("y ~ x:t", {"spread": ["t"]}, "only together with other columns"),
        ("Surv(wins, status) ~ x", {}, r"maximum\(wins, 0.5\)"),
        ("Surv(y, status) ~ x", {}, 'family="gaussian"'),
        ("y ~ x + (1 | arm/id)", {}, r"nested or crossed. Write one term such as \(1 \| id\)"),
        ("y ~ x + (1 | id) + (1 | arm)", {}, "nested or crossed"),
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
