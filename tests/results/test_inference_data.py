import arviz as az
import matplotlib
import numpy as np
import pandas as pd
import pytest
from made_up import fit_of, mixed_table, problem_of, records_of, small_fit
from matplotlib import pyplot
from scipy import stats
from slow_predictive import terms

from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results import inference_data
from dpm_shrink.results.diagnostics.mixing import rhat_and_ess

matplotlib.use("agg")
COMMON = {"intercept", "coef", "global_scale"}


@pytest.mark.parametrize(
    ("options", "names", "sigma_axes"),
    [
        ({}, {"sigma", "alpha", "n_clusters"}, 2),
        ({"model": "gated-hs"}, {"sigma", "n_clusters", "gate_coef"}, 3),
        ({"model": "hs-linear"}, {"sigma"}, 2),
        ({"family": "bernoulli"}, {"alpha", "n_clusters"}, None),
    ],
)
def test_variables(options, names, sigma_axes):
    fit = small_fit(missing=True, **options)
    posterior, likelihood = (
        inference_data.groups(fit._posterior)[name] for name in ("posterior", "log_likelihood")
    )
    assert set(posterior.data_vars) == names | COMMON
    assert posterior.coef.dims == ("chain", "draw", "cluster", "feature")
    assert sigma_axes is None or posterior.sigma.ndim == sigma_axes
    assert list(likelihood.row) == list(fit.index) and np.isfinite(likelihood.y).all()


def test_one_regression_has_the_likelihood_of_its_posterior_group():
    groups = inference_data.groups(small_fit("hs-linear")._posterior)
    draws, X = groups["posterior"].sel(cluster=0), groups["constant_data"].X
    linear = draws.intercept + (draws.coef * X).sum("feature")
    expected = stats.norm.logpdf(groups["observed_data"].y, linear, draws.sigma.values[..., None])
    np.testing.assert_allclose(groups["log_likelihood"].y, expected)


def test_gated_likelihood_averages_to_the_predictive_density():
    fit, train = small_fit("gated-hs"), mixed_table()
    mean = np.exp(inference_data.groups(fit._posterior)["log_likelihood"].y).mean(("chain", "draw"))
    np.testing.assert_allclose(np.log(mean), fit.log_density(train, train.y))


def test_joint_likelihood_with_sharp_parameters_is_near_the_urns():
    """With 400 rows a cluster, drawn weights and covariate parameters are near their means."""
    train, rng = mixed_table(1200), np.random.default_rng(0)
    problem = problem_of("hs-dpm", train, discount=0.3)
    once = records_of(problem, np.arange(1200)[None] % 3, rng)
    fit = fit_of(problem, [once.join([once] * 400)])
    mean = np.exp(inference_data.groups(fit._posterior)["log_likelihood"].y.values[0, :, :20]).mean(
        axis=0
    )
    single = fit_of(problem, [once])
    for i in range(20):
        found = terms(single, train, train.iloc[i])
        expected = sum(t.weight * stats.norm.pdf(train.y.iloc[i], t.linear, t.sd) for t in found)
        assert mean[i] == pytest.approx(expected, rel=0.05)


def test_likelihood_integrates_over_missing_numeric_cells():
    train, rng = mixed_table(900), np.random.default_rng(0)
    train.iloc[:10, 0] = np.nan
    problem = problem_of("hs-dpm", train)
    once = records_of(problem, np.arange(900)[None] % 3, rng)
    fit = fit_of(problem, [once.join([once] * 1000)])
    draws = np.exp(inference_data.groups(fit._posterior)["log_likelihood"].y.values[0, :, :10])
    # The predictive density draws those cells instead, 1,000 times here.
    drawn = np.exp(fit.log_density(train[:10], train.y[:10]))
    np.testing.assert_allclose(draws.mean(axis=0), drawn, rtol=0.15)
    assert np.median(draws.std(axis=0) / drawn) < 0.1


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options", [{"stride": 2, "model": "gated-hs"}, {"chains": 1, "family": "bernoulli"}], ids=str
)
def test_arviz_takes_it(options):
    frame = mixed_table(binary="family" in options).assign(same=1.0)
    fit = small_fit(draws=200, frame=frame, **options)
    table = az.summary(fit.idata)
    assert any("kind" in name for name in table.index)
    assert np.isfinite(table["mean"].astype(float)).all()
    assert np.isfinite(az.loo(fit.idata, pointwise=True).pareto_k).all()
    linear = small_fit(draws=200, frame=frame, **options | {"model": "hs-linear"})
    assert set(az.compare({"mixture": fit.idata, "one": linear.idata}).index) == {"mixture", "one"}


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_constant_variables():
    problem, rng = problem_of("hs-dpm", mixed_table().assign(same=1.0)), np.random.default_rng(0)
    partitions = np.tile(np.arange(45) % 2, (200, 1))
    idata = fit_of(problem, [records_of(problem, partitions, rng) for _ in range(2)]).idata
    assert float(az.summary(idata).loc["n_clusters", "sd"]) == 0
    assert np.isfinite(az.loo(idata, pointwise=True).pareto_k).all()
    az.plot_trace(idata, var_names=["n_clusters", "intercept"])
    pyplot.close("all")


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7] * 45),
        pd.MultiIndex.from_product([range(9), list("abcde")]),
        pd.date_range("2020", periods=45, tz="UTC"),
        pd.date_range("2020", periods=45),
    ],
    ids=["repeated", "levels", "zoned", "dates"],
)
def test_any_row_index(index, tmp_path):
    fit = small_fit(draws=100, frame=mixed_table().set_axis(index))
    assert fit.clusters().index.equals(index)
    assert az.loo(fit.idata, pointwise=True).pareto_k.shape == (45,)
    fit.idata.to_netcdf(str(tmp_path / "draws.nc"))


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore")
def test_loo_and_loo_pit_leave_out_subjects(tmp_path):
    """Every draw is y ~ N(0, 1) with intercepts of sd 2, so each quantile is kneach."""
    rng = np.random.default_rng(0)
    who = rng.permutation(np.repeat(list("qwertyuiop"), [1, 2, 3, 4, 5] * 2))
    frame = pd.DataFrame({"x": rng.normal(size=30), "y": 2 * rng.normal(size=30), "who": who})
    settings = check_settings("hs-linear", prior="paper")
    problem = pose(read(settings, frame, target="y", subject="who"), settings)
    records = [records_of(problem, np.zeros((1000, 30), int), rng, np.zeros((1, 2)), 0.01)]
    records[0].per_cluster["noise"][:] = 1.0
    records[0].per_draw["subject_sd"] = np.full(1000, 2.0)
    fit = fit_of(problem, records)
    idata, old = fit.to_arviz(posterior_predictive=True), az.__version__.startswith("0.")

    pit = az.loo_pit(idata, y="y_mean") if old else az.loo_pit(idata, var_names="y_mean")["y_mean"]
    each = frame.groupby("who", sort=False)["y"]
    expected = stats.norm.cdf(each.mean(), 0, np.sqrt(4 + 1 / each.size()))
    np.testing.assert_allclose(pit, expected, atol=0.05)
    exact = sum(stats.multivariate_normal(cov=np.eye(len(y)) + 4).logpdf(y) for _, y in each)
    for data in (idata, fit.idata):
        loo = az.loo(data)
        assert (loo.elpd_loo if old else loo.elpd) == pytest.approx(exact, abs=0.1)
    assert idata.log_likelihood["y"].dims[-1] == "subject"
    assert idata.posterior_predictive["y"].dims[-1] == idata.observed_data["y"].dims[-1] == "row"
    idata.to_netcdf(str(tmp_path / "draws.nc"))


@pytest.mark.arviz
def test_rhat_and_ess_are_arvizs():
    rng, memory = np.random.default_rng(0), np.array([0, 0.5, 0.9, 0.5, 0.5, 0.5, 0.5])
    draws = rng.normal(size=(4, 1001, 7))
    for t in range(1, 1001):
        draws[:, t] += memory * draws[:, t - 1]
    draws[0, :, 3] += 1
    draws[0, :, 4] *= 4
    draws[..., 5] = np.round(draws[..., 5])
    draws[..., 6] = np.exp(5 * draws[..., 6])
    rhat, ess = rhat_and_ess(draws)
    each = np.moveaxis(draws, 2, 0)
    np.testing.assert_allclose(rhat, [float(az.rhat(values)) for values in each], rtol=1e-6)
    np.testing.assert_allclose(ess, [float(az.ess(values)) for values in each], rtol=0.05)
