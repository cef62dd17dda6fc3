"""Effects and profiles, against values that are known."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import (
    KINDS,
    fit_of,
    made_up_fit,
    mixed_table,
    problem_of,
    records_of,
    small_fit,
    wobbling,
)

import dpm_shrink as ds
from dpm_shrink.fit import Fit
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.diagnostics.checks import check
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")


def exact(problem, labels, **options):
    """A fit whose draws all have the same coefficients."""
    return made_up_fit(problem, wobbling(labels, strays=0), spread=0.0, **options)


def formula_fit(formula):
    frame = mixed_table().assign(code=np.arange(45) % 4)
    problem = pose(prepare(frame, formula=formula), check_settings("hs-linear"))
    return exact(problem, np.zeros(45, int)), frame


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ a + b + kind", "a"),
        ("y ~ a + b + kind", "kind"),
        ("y ~ a + flag", "flag"),
        ("y ~ log(a) + b", "a"),
        ("y ~ bs(a, df=4) + b", "a"),
        ("y ~ a + I(a**2) + a:kind", "a"),
        ("y ~ b + a:kind", "kind"),
        ("y ~ a + C(code)", "code"),
        ("y ~ a + b:flag", "flag"),
    ],
)
def test_an_effect_is_the_mean_prediction_with_the_column_set(formula, column, tmp_path):
    fit, frame = formula_fit(formula)
    fit.save(tmp_path / "fit.nc")
    for copy in (fit, ds.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        found = copy.effects(column).query("cluster == 'all'")
        expected = [fit.predict(frame.assign(**{column: v})).mean() for v in found["value"]]
        np.testing.assert_allclose(found["median"], expected)
        assert np.ptp(expected) > 0.1


def test_each_cluster_has_its_own_slope_and_level():
    frame, labels = mixed_table(600), np.arange(600) % 3
    fit = exact(problem_of("hs-dpm", frame), labels)
    found, slopes = fit.effects("a"), fit.coefficients().query("feature == 'a'")["median"]
    assert list(found) == ["cluster", "value", "median", "lower", "upper"]
    for cluster, slope in enumerate(slopes):
        rows, X = found[found["cluster"] == cluster], fit._posterior.table.X[fit.labels == cluster]
        coef = fit._posterior.problem.scaling.coefficients(fit._posterior.of_cluster("coef"))[
            0, 0, cluster
        ]
        level = coef[0] + X.mean(axis=0) @ coef[1:]
        np.testing.assert_allclose(rows["median"], level + slope * (rows["value"] - X[:, 0].mean()))


@pytest.mark.parametrize("model", KINDS)
@pytest.mark.parametrize("family", ["student", "bernoulli"])
def test_every_kind_of_model_has_effects_profiles_and_checks(model, family):
    fit = small_fit(model, missing=True, family=family)
    found = fit.effects("kind")
    assert list(found.query("cluster == 'all'")["value"]) == ["p", "q", "r"]
    assert ((found["lower"] <= found["median"]) & (found["median"] <= found["upper"])).all()
    assert family != "bernoulli" or found[["lower", "upper"]].stack().between(0, 1).all()
    assert fit.profiles()["median"].notna().all()
    assert np.isfinite(check(fit._posterior).pit).all()


def test_a_column_that_is_unknown_or_was_not_kept():
    fit, _ = formula_fit("y ~ log(a) + b")
    with pytest.raises(ValueError, match="Choose from a, b"):
        fit.effects("log(a)")
    old = fit._posterior
    bare = Fit(replace(old.problem, table=replace(old.table, hidden=())), old.draws, old.chains)
    with pytest.raises(ValueError, match="not the values of 'a'"):
        bare.effects("a")
    pd.testing.assert_frame_equal(bare.effects("b"), fit.effects("b"))


def two_groups(rows=400):
    rng, group = np.random.default_rng(0), 1 * (np.arange(rows) % 4 == 0)
    frame = pd.DataFrame(
        {
            "age": 40 + 20 * group + 5 * rng.normal(size=rows),
            "sex": np.where(rng.random(rows) < 0.2 + 0.6 * group, "male", "female"),
            "noise": rng.normal(size=rows),
            "y": rng.normal(size=rows),
        },
        index=np.arange(rows)[::-1] + 1000,
    )
    return frame, group


def test_profiles_are_the_groups_means_and_shares():
    frame, group = two_groups()
    frame.iloc[:3, 0] = np.nan
    fit = exact(problem_of("hs-dpm", frame), group)
    extra = pd.DataFrame({"town": np.where(group, "east", "west"), "age": 0}, frame.index)
    found = fit.profiles(extra.sample(frac=1, random_state=0)).query("cluster == 1")
    rows, values = frame[group == 1], found.set_index(["column", "level"])
    assert found["median"].iloc[0] == 0.25
    np.testing.assert_allclose(
        values.loc["age", ["median", "overall"]].iloc[0], [rows.age.mean(), frame.age.mean()]
    )
    assert values["median"]["sex", "male"] == pytest.approx((rows.sex == "male").mean())
    assert values["median"]["town", "east"] == pytest.approx(1)
    assert set(found.query("selected")["column"]) == {"age", "sex", "town"}
    text = " ".join(fit.summary().split())
    assert "higher age" in text and "more rows where sex is male" in text
    with pytest.raises(ValueError, match="labels do not match"):
        fit.profiles(extra[1:])


def test_doubt_about_membership_widens_a_profile():
    frame, group = two_groups()
    problem = problem_of("hs-dpm", frame)
    sure, unsure = (
        made_up_fit(problem, wobbling(group, draws=30, strays=strays))
        .profiles()
        .query("cluster == 1 and column == 'age'")
        .iloc[0]
        for strays in (0, 60)
    )
    assert sure["upper"] == sure["lower"] and unsure["upper"] > unsure["lower"] + 0.5
    assert unsure["median"] < sure["median"] - 1


def test_the_summary_says_when_covariates_cannot_tell_who_belongs():
    frame, group = two_groups()
    fit = exact(problem_of("hs-dpm", frame[["noise", "y"]]), group)
    assert "The covariates cannot tell who belongs" in fit.summary()


def test_a_report_leaves_out_an_effect_that_the_formula_cannot_take(tmp_path):
    frame = mixed_table().assign(c=lambda rows: rows.a + 1 + np.arange(45) % 5)
    problem = pose(prepare(frame, formula="y ~ log(c - a) + b"), check_settings("hs-linear"))
    fit = exact(problem, np.zeros(45, int))
    with pytest.raises(ValueError, match="undefined"):
        fit.effects("a")
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "The effect of b" in page and "The effect of a" not in page


@pytest.mark.parametrize("option", ["exposure", "offset"])
def test_a_column_that_is_also_the_exposure_moves_it_too(option):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300), "days": rng.uniform(0.05, 5, 300)})
    frame["k"] = rng.poisson(frame["days"])
    table = prepare(frame, formula="k ~ x + log(days)", family="counts", row_data={option: "days"})
    problem = pose(table, check_settings("hs-linear", family="poisson"))
    fit = made_up_fit(problem, np.zeros((1, 4, 300), int), centres=np.eye(3)[[1]] / 2, spread=0.0)
    ends = fit.effects("days").query("cluster == 'all'").iloc[[0, -1]]
    expected = [fit.predict(frame.assign(days=value)).mean() for value in ends["value"]]
    np.testing.assert_allclose(ends["median"], expected, rtol=0.02)
    assert expected[1] > 50 * expected[0]


def test_time_moves_no_subject_to_another_cluster():
    """Every subject has the same mean time, so the gates' slopes on it are those of the prior."""
    frame = pd.DataFrame({"id": np.arange(120) // 4, "t": np.arange(120.0) % 4})
    frame = frame.assign(arm=frame["id"] % 2, y=np.arange(120) % 5)
    table = prepare(frame, target="y", row_data={"subject": "id"})
    problem = pose(table, check_settings("gated-hs", max_clusters=2, subject_intercept=False))
    labels = np.tile(frame["arm"], (20, 1))
    records = records_of(
        problem, labels, np.random.default_rng(0), np.eye(3)[[0, 0]] * [[1], [-1]], 0
    )
    records.per_cluster["stick"][:] = [0, 1] * 20
    records.per_draw["gates"][:] = [0, 9, -9]
    fit = fit_of(problem, [records])
    along_time, along_arm = (fit.effects(name).query("cluster == 'all'") for name in ("t", "arm"))
    np.testing.assert_allclose(along_time["median"], 2, atol=1e-9)
    np.testing.assert_allclose(along_arm["median"], 2 + np.array([1, -1]) * 2**0.5, atol=0.01)
    new = pd.DataFrame({"t": [0.0, 3.0], "arm": 0})
    np.testing.assert_allclose(fit.predict(new), 2 + 2**0.5, atol=0.01)
