"""Counts and proportions, as a user meets them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from runs_support import assert_same_draws
from scipy import optimize, stats
from scipy.special import expit

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.models.responses.negative_binomial import NegativeBinomial
from dpm_shrink.models.responses.noise import UnitNoise

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
RUN = {"chains": 2, "warmup": 300, "draws": 500}
OPTIONS = {
    "poisson": {"exposure": "years"},
    "negbinomial": {"exposure": "years"},
    "binomial": {"trials": "tried"},
}


def table(family, level=0.5, seed=0, rows=120):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    linear = level + 0.6 * frame["a"]
    if family == "binomial":
        frame["tried"] = rng.integers(1, 30, rows)
        return frame.assign(y=rng.binomial(frame["tried"], expit(linear)))
    frame["years"] = rng.uniform(0.5, 4, rows)
    spread = rng.gamma(3, 1 / 3, rows) if family == "negbinomial" else 1.0
    return frame.assign(y=rng.poisson(frame["years"] * np.exp(linear) * spread))


def run(family, frame, **options):
    return ds.run_model(
        "hs-linear", frame, target="y", family=family, **OPTIONS[family] | RUN | options
    )


@cache
def fitted(family):
    return run(family, table(family))


@pytest.mark.parametrize("family", OPTIONS)
def test_slopes_predictions_and_intervals(family):
    fit, new = fitted(family), table(family, seed=1, rows=400)
    assert fit.features == ("a", "b") and fit.diagnose().ok
    assert abs(fit.coefficients()["median"] - [0.6, 0]).max() < 0.15
    assert abs(fit.idata.posterior["intercept"].mean() - 0.5) < 0.15
    linear = 0.5 + 0.6 * new["a"]
    mean = expit(linear) if family == "binomial" else new["years"] * np.exp(linear)
    assert np.median(abs(fit.predict(new) / mean - 1)) < 0.12
    (low, high), samples = fit.predict_interval(new).T, fit.sample(new, 2000)
    assert not (samples % 1).any() and not (low % 1).any() and not (high % 1).any()
    assert 0.88 < np.mean((low <= new["y"]) & (new["y"] <= high)) < 0.99
    assert np.mean(abs(np.quantile(samples, 0.95, axis=0) - high) <= 1 + 0.1 * high) > 0.97
    same = (
        new.iloc[[0] * 200]
        .assign(y=np.arange(200))
        .query("y <= tried" if "tried" in new else "y >= 0")
    )
    assert np.exp(fit.log_density(same, same)).sum() == pytest.approx(1, abs=1e-6)
    assert ("odds ratio" if family == "binomial" else "rate ratio") in fit.summary()


@pytest.mark.parametrize("level", [-3.5, 14.0], ids=["rare", "millions"])
def test_the_posterior_is_the_likelihoods_at_any_size_of_count(level):
    frame = table("poisson", level)
    frame["years"] *= 10 if level < 0 else 1
    frame["y"] = np.random.default_rng(2).poisson(frame["years"] * np.exp(level + 0.6 * frame["a"]))
    fit, design = run("poisson", frame), np.column_stack([np.ones(120), frame[["a", "b"]]])

    def means(coef):
        return frame["years"].to_numpy() * np.exp(design @ coef)

    best = optimize.root(lambda coef: (frame["y"] - means(coef)) @ design, [level, 0.6, 0]).x
    sd = np.sqrt(np.diag(np.linalg.inv(design.T * means(best) @ design)))[1]
    draws = fit.idata.posterior["coef"].values[..., 0, 0]
    assert abs(draws.mean() - best[1]) < 0.5 * sd and 0.8 < draws.std() / sd < 1.25


def test_perfect_separation_stays_finite():
    frame = table("binomial")
    fit = run("binomial", frame.assign(y=frame["tried"] * (frame["a"] > 0)))
    assert np.isfinite(fit.idata.log_likelihood["y"]).all()
    assert np.mean((fit.predict(frame) > 0.5) == (frame["a"] > 0)) > 0.97


@pytest.mark.long
@pytest.mark.parametrize("model", ["additive-hs", "ng-dpm"])
def test_a_group_of_zeros_beside_counts_in_the_millions(model):
    frame = table("poisson", 14.0)
    frame["b"] += 6 * (none := np.arange(120) < 40)
    frame.loc[none, "y"] = 0
    options = {"family": "poisson", "exposure": "years", "point_mass": False}
    fit = ds.run_model(model, frame, target="y", chains=2, **options)
    assert ds.metrics.ari(none, fit.labels) > 0.9
    assert np.isfinite(fit.log_density(frame, frame)).all()
    assert np.median(abs(fit.predict(frame) / frame["y"] - 1)[~none]) < 0.05


def test_a_long_mixtures_interval_is_that_of_its_distribution_function():
    rng = np.random.default_rng(0)
    linear, size = rng.normal([[0], [4], [15]], 0.5, (3, 3000)), rng.gamma(50, 0.1, 3000)
    ends = NegativeBinomial(UnitNoise()).interval(
        np.full((3, 3000), 1 / 3000), linear, {"dispersion": size}, 0.05
    )
    at, below = (
        stats.nbinom.cdf(end[..., None], size, expit(np.log(size) - linear)[:, None]).mean(-1)
        for end in (ends, ends - 1)
    )
    assert (at > np.array([0.05, 0.95]) - 0.003).all() and (
        below < np.array([0.05, 0.95]) + 0.003
    ).all()


def test_new_rows_need_what_training_was_given():
    fit, new = fitted("poisson"), table("poisson", seed=1)
    bare = new.drop(columns="years")
    with pytest.raises(ValueError, match=r"exposure=.*column 'years'"):
        fit.predict(bare)
    np.testing.assert_allclose(fit.predict(bare, exposure=2 * new["years"]), 2 * fit.predict(new))
    with pytest.raises(ValueError, match="not given trials="):
        fit.predict(new, trials=3)
    with pytest.raises(ValueError, match=r"is -1 in row 0"):
        fit.log_density(new, np.full(120, -1))
    rows = table("binomial", seed=1)
    assert np.array_equal(*map(fitted("binomial").predict, (rows, rows[["a", "b"]])))


def test_an_offset_is_an_exposure_in_logs():
    frame = table("poisson")
    fit = run("poisson", frame.drop(columns="years"), exposure=None, offset=np.log(frame["years"]))
    assert_same_draws(fit, fitted("poisson"))


@pytest.mark.parametrize("family", ["negbinomial", "binomial"])
def test_it_is_kept_whole_resumed_and_reported(family, tmp_path):
    fit, frame = fitted(family), table(family)
    fit.save(tmp_path / "fit.nc")
    for copy in (ds.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert np.array_equal(copy.log_density(frame, frame), fit.log_density(frame, frame))
    assert_same_draws(copy.resume(20), run(family, frame, draws=520))
    fit.report(tmp_path / "fit.html")
    assert ("Odds ratio" if family == "binomial" else "Rate ratio") in (
        tmp_path / "fit.html"
    ).read_text()
    replicates = fit.to_arviz(True).posterior_predictive["y"].values
    assert abs(replicates.mean() / frame["y"].mean() - 1) < 0.1


def test_batches_and_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, options = table("poisson"), {"target": "y", "family": "poisson", "exposure": "years"}
    assert_same_draws(ds.fit_many("hs-linear", [frame], **options, **RUN)[0], fitted("poisson"))
    scores = ds.cross_validate("hs-linear", frame, 3, **options, **RUN)
    assert scores["l2"].mean() < 1.5 * frame["y"].mean() and scores["coverage"].min() > 0.8
    frame.to_csv("t.csv", index=False)
    words = "fit t.csv --target y --model hs-linear --family poisson --exposure years --out f.nc"
    assert main(words.split()) == 0 == main(["predict", "f.nc", "t.csv", "--out", "p.csv"])
    np.testing.assert_allclose(
        pd.read_csv("p.csv")["prediction"], fitted("poisson").predict(frame), 0.1
    )
