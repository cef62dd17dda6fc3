"""One group's tiny noise gives no other group's slopes false certainty."""

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds

RUN = {"target": "y", "chains": 2, "warmup": 500, "draws": 400}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(quiet, slope=2):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(120, 6)), columns=[*"abcdef"])
    y = 12 + 0.25 * frame["a"] + slope * frame["b"] + rng.normal(size=120)
    return frame.assign(y=np.where(np.arange(120) < 45, quiet(frame, rng), y))


@pytest.mark.parametrize(
    ("quiet", "cause"),
    [
        (lambda frame, rng: 0.0, "45 rows have the response 0 exactly"),
        (lambda frame, rng: 30.0, "45 rows have the response 30 exactly"),
        (lambda frame, rng: rng.normal(frame["c"], 0.003), "far less noise"),
    ],
    ids=["zeros", "ceiling", "formula"],
)
def test_pinned_slopes_are_withheld_and_the_others_stated(quiet, cause, tmp_path):
    with pytest.warns(UserWarning, match=f"{cause}.*fit the other rows alone"):
        fit = ds.run_model("gated-hs", table(quiet), **RUN)
    slopes = fit.coefficients().set_index(["cluster", "feature"])
    assert np.isnan(slopes.loc[(0, "a"), "upper"]) and not slopes.loc[(0, "a"), "selected"]
    assert slopes.loc[(0, "b"), "median"] == pytest.approx(2, abs=0.35)
    assert slopes.loc[1, "median"].notna().all()
    curves = fit.effects("a")
    assert set(curves["cluster"][curves["median"].isna()]) == {0, "all"}
    assert fit.effects("b")["median"].notna().all()
    gaps = fit.differences().query("cluster == 0 and other == 1").set_index("feature")["median"]
    assert gaps.notna()[["a", "b"]].tolist() == [False, True]
    assert "withheld" in fit.summary()
    if " 0 " in cause:
        assert fit.profiles().query("cluster == 1 and role == 'response'")["upper"].item() == 0
        fit.report(tmp_path / "fit.html")


@pytest.mark.long
def test_a_rounded_responses_pile_pins_less_but_is_no_better_evidence():
    frame = table(lambda frame, rng: 0.0, slope=0).round({"y": 1})
    fit = ds.run_model("gated-hs", frame, common="linear", family="student", **RUN)
    assert fit.coefficients().query("cluster == 0 and feature == 'a'")["median"].isna().all()
    assert "differ in level and noise" in " ".join(fit.summary().split())


def test_a_pile_is_named_where_the_groups_share_their_noise():
    fit = ds.run_model("hs-dpm", table(lambda frame, rng: 0.0), **RUN)
    assert "share one noise" in str(fit.diagnose())
    slopes = fit.coefficients().set_index("cluster")
    assert fit.labels[0] == 1 and slopes.loc[1, "median"].notna().all()
    assert slopes.loc[0, "median"].isna().sum() >= 3
    assert slopes.loc[0, "median"].notna().eq(slopes.loc[0, "selected"]).all()


def test_slices_beside_such_a_pile_have_all_their_slopes_withheld():
    fit = ds.run_model("hs-dpm", table(lambda frame, rng: 0.0), seed=2, **RUN)
    assert "share one noise" in str(fit.diagnose())
    slopes = fit.coefficients()
    own = slopes.query("cluster == 1")
    assert own["median"].isna().all() and slopes.query("cluster == 0")["median"].notna().all()


def test_noise_that_merely_differs_withholds_nothing():
    fit = ds.run_model("gated-hs", table(lambda frame, rng: rng.normal(frame["c"], 0.3)), **RUN)
    assert fit.labels.max() == 1 and fit.coefficients()["median"].notna().all()
