"""Predictive checks and leave-one-out, on real runs that share one compiled sampler."""

from functools import cache

import numpy as np
import pytest
from made_up import small_fit
from runs_support import assert_same_draws
from scipy import stats

import dpm_shrink as ds
from dpm_shrink import comparison
from dpm_shrink.comparison import LeftOut
from dpm_shrink.problem.settings import Settings
from dpm_shrink.results.diagnostics.checks import check

ROWS = 120
pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")


@cache
def data(noise="normal"):
    rng = np.random.default_rng(0)
    X, errors = rng.normal(size=(ROWS, 6)), rng.normal(size=ROWS)
    return X, 100 + 20 * X[:, 0] + 5 * (errors if noise == "normal" else np.exp(1.5 * errors))


@cache
def fitted(noise="normal", blind=False):
    X, y = data(noise)
    return ds.run_model("hs-linear", (X[::-1] if blind else X, y), chains=2, warmup=150, draws=500)


def test_left_out_quantiles_are_uniform_only_under_the_true_model():
    right, wrong = (check(fitted(noise)._posterior).pit for noise in ("normal", "skewed"))
    assert stats.kstest(right, "uniform").pvalue > 0.05
    assert stats.kstest(wrong, "uniform").pvalue < 0.001


@pytest.mark.arviz
def test_arviz_finds_the_same_quantiles():
    import arviz

    idata = fitted().to_arviz(posterior_predictive=True)
    pit = arviz.loo_pit(idata, y="y") if arviz.__version__ < "1" else arviz.loo_pit(idata)["y"]
    assert abs(np.asarray(pit) - check(fitted()._posterior).pit).max() < 0.1
    assert not hasattr(fitted().idata, "posterior_predictive")


@pytest.mark.parametrize("model", ["hs-dpm", "additive-hs"])
def test_replicates_follow_the_pointwise_likelihood(model):
    idata = small_fit(model, True, draws=1000, family="bernoulli").to_arviz(True)
    same = idata.posterior_predictive.y == idata.observed_data.y
    chance = np.exp(idata.log_likelihood.y)
    assert abs((same - chance).mean(["chain", "draw"])).max() < 4 * 0.5 / np.sqrt(2000)


@pytest.mark.arviz
def test_the_prior_is_in_the_users_units():
    idata, (_, y) = fitted().to_arviz(prior=True), data()
    prior = ds.Prior.auto()
    variance = stats.invgamma(prior.noise_shape).rvs(10**5, 0) * stats.gamma(2).rvs(10**5, 1)
    sigma = y.std() * np.sqrt(variance * prior.noise_scale / 2)
    assert stats.ks_2samp(idata.prior.sigma.values.ravel(), sigma).pvalue > 0.001
    assert idata.prior_predictive.y.shape == (1, 500, ROWS)
    assert abs(np.median(idata.prior_predictive.y) - y.mean()) < 3 * y.std()


@pytest.mark.long
def test_the_prior_of_a_model_with_every_part():
    fit = small_fit("additive-hs", missing=True)
    idata = fit.to_arviz(prior=True)
    assert idata.prior.coef.shape[2:] == idata.posterior.coef.shape[2:]
    assert np.mean(idata.prior.n_clusters == 3) > 0.5 and idata.prior.df.min() > 2


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore:Leave-one-out is unreliable")
def test_compare_ranks_fits_by_their_left_out_density():
    table = ds.compare({"blind": fitted(blind=True), "right": fitted()})
    assert list(table.index) == ["right", "blind"] and table["difference"].iloc[0] == 0
    assert table["difference"].iloc[1] < -5 * table["difference_se"].iloc[1]
    expected = np.log(check(fitted()._posterior).density).sum()
    assert table["elpd"]["right"] == pytest.approx(expected, abs=0.5)
    assert table["unreliable"]["right"] == 0 and 2 < table["p_loo"]["right"] < 8


@pytest.mark.arviz
def test_compare_warns_and_refuses():
    with pytest.warns(UserWarning, match="unreliable for .* of 'skewed'"):
        ds.compare({"skewed": fitted("skewed")})
    for fits, said in (
        ({"a": fitted(), "b": fitted("skewed")}, "other responses"),
        ({"a": fitted(), "b": small_fit()}, "45 rows"),
        ({"a": 3}, "not a Fit"),
        ([fitted()], "by name"),
    ):
        with pytest.raises(ValueError, match=said):
            ds.compare(fits)


@pytest.mark.parametrize(
    ("lead", "failed_gain", "failures", "expected"),
    [
        (0.3, 0.0, 1, ["doubted", "sound", "poor"]),
        (-0.3, 0.0, 5, ["sound", "doubted", "poor"]),
        (-0.01, 1.0, 5, ["sound", "poor"]),  # it leads by the failed rows alone
        (0.3, 0.0, 60, ["sound", "poor"]),  # most of its lead is unknown
    ],
)
def test_no_fit_is_ranked_by_rows_that_failed(lead, failed_gain, failures, expected, monkeypatch):
    sound, failed = -np.linspace(1, 3, 100), np.arange(100) < failures
    each = {"doubted": sound + lead + failed * failed_gain, "poor": sound - 9, "sound": sound}
    left_out = (LeftOut(v, v + 0.05, failed & (k == "doubted")) for k, v in each.items())
    monkeypatch.setattr(comparison, "_leave_one_out", lambda *_: next(left_out))
    said = "do not decide" if len(expected) == 3 else "there is none for 'doubted'"
    with pytest.warns(UserWarning, match=said):
        table = ds.compare(dict.fromkeys(each, fitted()))
    assert list(table.dropna(subset="difference").index) == expected


def test_auto_doubles_the_draws_until_the_checks_pass(monkeypatch, tmp_path):
    monkeypatch.setattr(Settings, "draws", 12)  # too few to judge
    options = {"chains": 2, "warmup": 150}
    fit = ds.run_model("hs-linear", data(), draws="auto", checkpoint=tmp_path / "run.nc", **options)
    draws = fit._posterior.shape[1]
    assert draws in (24, 48, 96) and (fit.diagnose().ok or draws == 96)
    assert not ds.run_model("hs-linear", data(), draws=draws // 2, **options).diagnose().ok
    assert_same_draws(fit, ds.run_model("hs-linear", data(), draws=draws, **options))
    assert_same_draws(fit, ds.fit_many("hs-linear", [data()], draws="auto", **options)[0])
    fit.save(tmp_path / "fit.nc")
    assert ds.load(tmp_path / "fit.nc").resume(3)._posterior.shape[1] == draws + 3
    monkeypatch.delattr("dpm_shrink.engine.driver.Run.start")
    again = ds.run_model(
        "hs-linear", data(), draws="auto", checkpoint=tmp_path / "run.nc", **options
    )
    assert_same_draws(fit, again)
    with pytest.raises(ValueError, match="Did you mean 'auto'"):
        ds.run_model("hs-linear", data(), draws="Auto")
