"""Real runs of additive-hs through every way in. Most share one compilation."""

import pickle
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from runs_support import assert_same_draws

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.engine.smooth.arranging import Arrangement
from dpm_shrink.results.predictive.likelihood import pointwise
from dpm_shrink.samplers.smooth.density import log_likelihood
from dpm_shrink.sklearn import DPMClassifier, DPMRegressor

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 200, "draws": 60}


def table(rows, seed, binary=False):
    """A line in `a` and a curve in `b`. If not binary, a third of the rows have another line."""
    rng = np.random.default_rng(seed)
    a, b, c, noise = rng.normal(size=(4, rows))
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "kind": rng.choice(["p", "q", "r"], rows)})
    mean = 3 * a + 3 * np.cos(1.5 * b) + 2 * (frame.kind == "q")
    y = mean + rng.logistic(size=rows) > 1 if binary else mean + 0.3 * noise
    frame["y"] = y if binary else y + (np.arange(rows) % 3 == 0) * (12 - 2 * a)
    frame.loc[[5, 17, 40], "c"], frame.loc[[17, 23], "kind"] = np.nan, None
    return frame


TRAIN, NEW = table(130, 0), table(400, 1)


@cache
def fitted(binary=False):
    options = {"family": "bernoulli"} if binary else {}
    return ds.run_model("additive-hs", table(130, 0, binary), target="y", **SHORT | options)


def test_it_finds_the_groups_the_curve_and_the_slope_that_differs():
    fit = fitted()
    assert ds.metrics.ari(np.arange(130) % 3 == 0, fit.labels) > 0.9
    (row,) = fit.differences().query("selected").itertuples()
    assert row.feature == "a" and row.median == pytest.approx(2, abs=0.3)
    chosen = fit.terms().query("selected and size > 0.3")
    assert set(chosen.term + " " + chosen.kind) == {"a linear", "kind[q] linear", "b smooth"}
    assert "There are 2 hidden groups" in fit.summary()


def test_effects_follow_the_planted_curve():
    found = fitted().effects("b").query("cluster == 0 and -2 < value < 2")
    gaps = found["median"] - 3 * np.cos(1.5 * found["value"])
    assert np.ptp(gaps) < 0.6 and np.ptp(found["median"]) > 5


def test_predictions():
    fit = fitted()
    low, high = fit.predict_interval(NEW).T
    assert np.mean((low < NEW.y) & (high > NEW.y)) == pytest.approx(0.9, abs=0.06)
    assert np.median(fit.log_density(NEW, NEW.y)) > -1.2  # the truth gives -0.6
    without = np.ptp(fit.predict_interval(NEW[:20].assign(b=np.nan)), axis=1)
    assert (without > (high - low)[:20] + 1).all()  # b was complete in training


@pytest.mark.long
def test_a_binary_response():
    fit, new = fitted(True), table(400, 1, True)
    assert ds.metrics.auc(new.y, fit.predict(new)) > 0.88
    assert "a" in set(fit.terms().query("selected").term) and "log odds" in fit.summary()
    assert "df" not in fit.idata.posterior and "sigma" not in fit.idata.posterior
    estimator, train = DPMClassifier("additive-hs", **SHORT), table(130, 0, True)
    assert_same_draws(estimator.fit(train.drop(columns="y"), train.y).fit_, fit)


def test_it_is_kept_whole_and_reported(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.nc")
    for copy in (ds.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.predict(NEW[:41]), fit.predict(NEW[:41]))
        assert copy.summary() == fit.summary()
        assert_same_draws(copy.resume(5), fit.resume(5))
    fit.report(tmp_path / "report.html")
    assert "Effects that all rows share" in (tmp_path / "report.html").read_text()


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_is_near_the_held_out_density():
    import arviz

    loo = arviz.loo(fitted().idata, pointwise=True)
    each = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i
    assert np.median(each) == pytest.approx(np.median(fitted().log_density(NEW, NEW.y)), abs=0.25)


def test_its_likelihood_is_the_samplers():
    """So what results say of a draw is what the tests of the kernels show of it."""
    frame = TRAIN.dropna()
    posterior = ds.run_model("additive-hs", frame, target="y", groups=2, **SHORT)._posterior
    data = Arrangement(posterior.problem).data
    with jax.enable_x64(True):
        expected = [
            float(log_likelihood(posterior.problem.model, data, chain.state))
            for chain in posterior.chains
        ]
    units = len(frame) * np.log(posterior.problem.scaling.y_scale)
    np.testing.assert_allclose(pointwise(posterior)[:, -1].sum(axis=1) + units, expected, 1e-5)


@pytest.mark.long
def test_an_approximate_fit_is_near_the_exact_one():
    frame = table(1500, 2).dropna()
    exact = ds.run_model("additive-hs", frame, target="y", groups=2, **SHORT | {"draws": 300})
    rough = ds.run_model("additive-hs", frame, target="y", groups=2, method="svi")
    assert rough.approximate and ds.metrics.ari(exact.labels, rough.labels) > 0.98
    first, second = (fit.coefficients().query("feature == 'a'") for fit in (exact, rough))
    widths = first["upper"] - first["lower"]
    assert (abs(first["median"] - second["median"]) < 0.2 * widths).all()
    np.testing.assert_allclose(second["upper"] - second["lower"], widths, rtol=0.3)


def test_batches_and_the_regressor():
    (first,) = ds.fit_many("additive-hs", [TRAIN], target="y", **SHORT)
    assert_same_draws(first, fitted())
    X, estimator = TRAIN.drop(columns="y"), DPMRegressor("additive-hs", **SHORT)
    assert_same_draws(estimator.fit(X, TRAIN.y).fit_, fitted())
    for options, said in (
        ({"family": "bernoulli"}, "DPMClassifier"),
        ({"family": "studnet"}, "student"),
        ({"common": "curves"}, "smooth"),
    ):
        with pytest.raises(ValueError, match=said):
            DPMRegressor(**options).fit(X, TRAIN.y)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TRAIN.to_csv("table.csv", index=False)
    words = "fit table.csv --target y --out fit.nc --chains 2 --warmup 200 --draws 60"
    assert main(f"{words} --common curves".split()) == 2 and "smooth" in capsys.readouterr().err
    assert main(f"{words} --model additive-hs".split()) == 0
    out, err = capsys.readouterr()
    assert "Curves: b" in out and "the default" not in err
    monkeypatch.setattr(ds, "run_model", lambda *_, **__: fitted())
    page = "--report page.html"
    assert main(words.replace("--out fit.nc", page).split()) == 0
    assert "There are 2 hidden groups" in (tmp_path / "page.html").read_text()
