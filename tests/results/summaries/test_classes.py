"""A set number of groups as a latent class analysis: shares, named slopes and outside variables."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from made_up import fit_of, mixed_table, problem_of, records_of, small_fit

import dpm_shrink as ds
from dpm_shrink.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
ROWS = 540
PLAIN = {"family": "gaussian", "common": "linear", "spread": False, "groups": 2}
RUN = PLAIN | {"formula": "y ~ price + size", "chains": 2, "warmup": 150, "draws": 300}


@cache
def table():
    """Classes that overlap. `age` makes the second likelier, and `loyal` and `spend` follow it."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["price", "size", "age"])
    second = rng.logistic(size=ROWS) < frame.age - 1
    frame["y"] = np.where(second, 1.8 - 0.5 * frame.price, frame.price) + 0.5 * frame["size"]
    frame["y"] += rng.normal(size=ROWS)
    frame["spend"] = 10 * second + rng.normal(0, 2, ROWS)
    frame["loyal"] = np.where(rng.random(ROWS) < np.where(second, 0.8, 0.2), "yes", "no")
    return frame, second


@cache
def fitted(*cluster_on):
    return ds.run_model("additive-hs", table()[0], varying=["price"], cluster_on=cluster_on, **RUN)


def test_shares_are_the_models_and_not_the_labels():
    found, second = fitted().shares(), table()[1]
    assert list(found) == ["cluster", "median", "lower", "upper", "assigned"]
    assert found["median"].sum() == pytest.approx(1)
    assert found["lower"][1] < second.mean() < found["upper"][1]
    assert found["assigned"][1] == np.mean(fitted().labels) < found["median"][1] - 0.03


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs", "hs-linear"])
def test_every_model_has_shares_and_relates(model):
    fit = small_fit(model, draws=100)
    found, kinds = fit.shares(), np.bincount(fit.labels)
    np.testing.assert_allclose(found["median"], kinds / 45, atol=0.04)
    related = fit.relate(pd.Series(7.0, fit.index, name="seven"))
    np.testing.assert_allclose(related["median"][: len(kinds)], 7)


def test_only_the_named_slopes_differ():
    slopes = fitted().coefficients().set_index(["feature", "cluster"])
    assert slopes.loc["size"].nunique().eq(1).all()
    truth = np.array([1, -0.5])
    assert (abs(slopes.loc["price", "median"] - truth) < 0.3).all()
    assert list(fitted().differences().query("selected").feature) == ["price"]


def test_membership_may_follow_a_column_that_the_regression_lacks():
    fit, frame = fitted("age"), table()[0]
    assert fit.features == ("price", "size") and "age" not in {*fit.coefficients().feature}
    assert "age" not in {*fit.terms().term, *fit.differences().feature}
    gate = fit.gates().query("cluster == 1 and feature == 'age'").iloc[0]
    assert gate.lower < 1 < gate.upper < 2 and not fit.idata.posterior["coef"][..., 2].any()
    young, old = (fit.membership(frame[:1].assign(age=age))[1].item() for age in (-2, 2))
    assert young < 0.15 and old > 0.5
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        ("hs-dpm", {"varying": ["price"]}, 'varying= needs "additive-hs"'),
        ("additive-hs", {"varying": ["prise"]}, "Did you mean 'price'"),
        ("additive-hs", {"varying": ["age"], "cluster_on": ["age"]}, "only cluster_on uses"),
        ("additive-hs", {"cluster_on": ["y"]}, "cluster_on column 'y'"),
        ("additive-hs", {"cluster_on": ["height"]}, "cluster_on column 'height'"),
    ],
)
def test_what_cannot_be_meant_is_refused(model, options, said):
    with pytest.raises(ValueError, match=said):
        ds.run_model(model, table()[0], formula="y ~ price", **options)


def test_relate_corrects_what_the_labels_blur():
    (frame, second), fit = table(), fitted()
    found = fit.relate(frame[["spend", "loyal", "price"]].mask(frame["age"] > 1.5))
    assert {*found.column} == {"spend", "loyal"}
    spend, loyal = (found.query(rule).iloc[1] for rule in ("column == 'spend'", "level == 'yes'"))
    width = spend.difference_upper - spend.difference_lower  # 3.3 standard errors
    assert abs(spend.difference - 10) < width < 4
    assert loyal.difference_lower < 0.6 < loyal.difference_upper
    blurred = frame["spend"].groupby(fit.labels).mean().diff()[1]
    assert blurred < spend.difference_lower
    noise = fit.relate(pd.Series(np.random.default_rng(1).normal(size=ROWS), name="z")).iloc[1]
    least = 2 * 1.645 * (1 / second.sum() + 1 / (~second).sum()) ** 0.5  # with known classes
    assert least < noise.difference_upper - noise.difference_lower < 2.5 * least
    with pytest.raises(ValueError, match="no column that the fit did not use"):
        fit.relate(frame[["price"]])


def test_the_summary_leads_with_the_classes_and_says_each_thing_once(tmp_path):
    text = fitted().summary()
    rows = {line[:23].strip(): line for line in text.splitlines()}
    assert text.index("Share of the population") < text.index("was fixed at 2")
    assert rows["price"].count("] *") == 2 and "Noise sd" in rows and "Rows assigned" in rows
    assert text.count("provisional") <= 1 and "who belongs" not in text
    fitted().report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "Share of the population" in page and "What decides" not in page
    assert "Cluster 1 is more likely with high age" in fitted("age").summary()


def test_a_difference_that_only_multiplicity_doubts_is_not_called_alike():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 31))).add_prefix("x").rename(columns={"x0": "y"})
    problem = problem_of("additive-hs", frame, groups=2, common="linear")
    records = records_of(problem, np.tile(np.arange(200) % 2, (1000, 1)), rng, spread=0.05)
    coef = records.per_cluster["coef"]
    coef[::2, 1] += 2.6 * np.std(coef[::2, 1] - coef[1::2, 1])
    fit = fit_of(problem, [records])
    assert not fit.differences()["selected"].any()
    assert "probably differ in slopes" in " ".join(fit.summary().split())


def test_a_class_that_is_no_rows_likeliest_keeps_its_own_parameters(tmp_path):
    rng, frame = np.random.default_rng(0), mixed_table(300)
    problem = problem_of("additive-hs", frame, groups=2, common="linear")
    small = rng.random((200, 300)) < np.linspace(0.02, 0.35, 300)
    swapped = rng.random((200, 1)) < 0.5
    records = records_of(problem, small ^ swapped, rng, spread=0.01)
    records.per_cluster["coef"][:, 1] += np.column_stack([swapped, ~swapped]).ravel()
    fit = fit_of(problem, [records])
    assert not fit.labels.any() and list(fit.shares()["assigned"]) == [1, 0]
    assert fit.shares()["median"][1] == pytest.approx(0.185, abs=0.02)
    slopes = fit.idata.posterior["coef"].sel(feature="a") * frame.a.std() / frame.y.std()
    assert abs(slopes[..., 0]).max() < 0.1 and abs(slopes[..., 1] - 1).max() < 0.1
    assert list(fit.membership(frame)) == [0, 1, "other"] and fit.profiles()["cluster"].max() == 1
    assert fit.effects("a")["median"].notna().all() and len(fit.contrast("flag")) == 3
    assert "0 (0%)" in fit.summary() and "0 (0%)" in fit._repr_html_()
    fit.report(tmp_path / "fit.html")


def test_the_command_writes_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table()[0].to_csv("table.csv", index=False)
    words = "fit table.csv --target y --features price size --varying price --cluster-on --groups 2"
    words += " --family gaussian --common linear --no-spread --chains 2 --warmup 150 --draws 300"
    assert main(f"{words} --out fit.nc".split()) == 0
    assert main(["summary", "fit.nc", "--classes", "c.csv", "--shares", "s.csv"]) == 0
    assert main(["relate", "fit.nc", "table.csv", "--columns", "spend", "--out", "r.csv"]) == 0
    fit, classes = ds.load("fit.nc"), pd.read_csv("c.csv", index_col="quantity")
    pd.testing.assert_frame_equal(pd.read_csv("s.csv"), fit.shares())
    slopes = fit.coefficients().query("feature == 'price'")
    np.testing.assert_allclose(classes.loc["price"], slopes[["median", "lower", "upper"]].stack())
    assert pd.read_csv("r.csv")["difference"][1] == pytest.approx(10, abs=2.5)
