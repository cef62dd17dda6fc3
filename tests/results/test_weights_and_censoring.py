import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpm_shrink as ds

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
RUN = {"target": "y", "chains": 2, "warmup": 200, "draws": 2000}


def table(rows=120, noise=1.0):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    return frame.assign(y=3 + 2 * frame["a"] + noise * rng.normal(size=rows))


@pytest.mark.parametrize("family", ["gaussian", pytest.param("bernoulli", marks=pytest.mark.long)])
def test_a_whole_weight_is_the_row_repeated(family):
    frame = table(80, 3.0)
    weights = np.where(frame["y"] > 3, 3, np.arange(80) % 2)[:80]
    if family == "bernoulli":
        frame["y"] = frame["y"] > 3
    with pytest.warns(UserWarning, match="with weight 0"):
        weighted = ds.run_model(
            "hs-linear", frame.assign(w=weights), weights="w", family=family, **RUN
        )
    repeated = ds.run_model(
        "hs-linear", frame.loc[frame.index.repeat(weights)], family=family, **RUN
    )
    for name in {"coef", "intercept", "sigma"} & set(repeated.idata.posterior):
        ours, theirs = (fit.idata.posterior[name].values for fit in (weighted, repeated))
        sd = theirs.std((0, 1))
        assert (abs(ours.mean((0, 1)) - theirs.mean((0, 1))) < 0.2 * sd).all()
        assert (abs(ours.std((0, 1)) / sd - 1) < 0.15).all()


def test_censoring_on_either_side(tmp_path):
    frame = table()
    frame["side"] = np.select([frame["y"] > 4.5, frame["y"] < 1], ["right", "left"], "none")
    frame["y"] = frame["y"].clip(1, 4.5)
    frame.to_csv(tmp_path / "table.csv", index=False)
    fit = ds.run_model("hs-linear", tmp_path / "table.csv", censored="side", **RUN)
    ignored = ds.run_model("hs-linear", frame.drop(columns="side"), **RUN)
    slope, biased = (one.coefficients().iloc[0] for one in (fit, ignored))
    assert slope["lower"] - 0.1 < 2 < slope["upper"] + 0.1 and biased["upper"] < 1.5
    assert fit.predict(frame).max() > 6

    draw = fit.idata.posterior.isel(chain=0, draw=3, cluster=0)
    mean = float(draw["intercept"]) + frame[["a", "b"]].to_numpy() @ draw["coef"].values
    law, y = stats.norm(mean, float(draw["sigma"])), frame["y"]
    sides = [frame["side"] == "right", frame["side"] == "left"]
    expected = np.select(sides, [law.logsf(y), law.logcdf(y)], law.logpdf(y))
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][0, 3], expected, atol=1e-8)
    assert abs(fit.log_density(frame, frame) - expected).mean() < 0.2
    fit.plot_check()


def test_an_offset_is_taken_off_a_continuous_response():
    frame, known = table(), np.linspace(0, 500, 120)
    plain = ds.run_model("hs-linear", frame, **RUN)
    fit = ds.run_model("hs-linear", frame.assign(y=frame["y"] + known, k=known), offset="k", **RUN)
    np.testing.assert_allclose(
        fit.predict(frame, offset=known), plain.predict(frame) + known, atol=0.05
    )


@pytest.mark.long
def test_a_survival_time_is_positive_and_a_response_that_may_be_one_gets_advice():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.arange(300) % 2, "age": rng.normal(size=300)})
    life, end = np.exp(0.5 * frame["arm"]) * rng.weibull(1.2, 300), rng.uniform(1, 4, 300)
    frame = frame.assign(years=np.minimum(life, end), died=life < end)
    lengths = {"chains": 2, "warmup": 200, "draws": 200}
    fit = ds.run_model("hs-linear", frame, formula="Surv(years, died) ~ arm + age", **lengths)
    slope = fit.coefficients(prob=0.99).iloc[0]
    assert 0 < slope["lower"] < 0.5 < slope["upper"] and not fit.notes
    low, high = fit.predict_interval(frame).T
    assert low.min() > 0 and np.mean((low < life) & (life < high)) == pytest.approx(0.9, abs=0.05)

    raw = ds.run_model("hs-linear", frame, target="years", event="died", **lengths)
    with pytest.warns(ds.InputWarning, match=r"begin below 0.*fit log\(years\) in a formula"):
        raw.predict_interval(frame)
