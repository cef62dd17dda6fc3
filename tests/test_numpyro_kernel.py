import pickle

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import MCMC
from scipy.stats import linregress, norm

import dpm_shrink as ds
from dpm_shrink.problem.program import STICKS

SIZES = (40, 20)


@pytest.fixture(scope="module")
def lines():
    """Two lines, in units far from the sampler's."""
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], SIZES)
    x = 1000 + 50 * (rng.normal(size=60) + 10 * group)
    y = np.where(group, 9000 - 4 * x, 3 * x) + rng.normal(0, 40, 60)
    return x[:, None], y


def run(kernel, **options):
    mcmc = MCMC(kernel, num_warmup=200, num_samples=300, progress_bar=False, **options)
    mcmc.run(jax.random.key(0))
    samples = jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True))
    return samples, jax.tree.map(np.asarray, mcmc.get_extra_fields())


def assert_line(samples, cluster, x, y):
    line = linregress(x[:, 0], y)
    slope, intercept = samples["coef"][..., cluster, 0], samples["intercept"][..., cluster]
    assert abs(np.median(slope) - line.slope) < line.stderr
    assert abs(np.median(intercept) - line.intercept) < line.intercept_stderr


@pytest.mark.long
def test_a_capped_mixture_is_sampled_in_the_users_units(lines, x64):
    x, y = lines
    kernel = ds.numpyro_kernel("hs-dpm", lines, max_clusters=2, discount=0.6)
    samples, extra = run(kernel, num_chains=2, chain_method="vectorized")
    assert samples["coef"].shape == (2, 300, 2, 1)
    assert (samples["labels"] == np.repeat([0, 1], SIZES)).mean() > 0.99
    assert (samples["size"][..., 0] == (samples["labels"] == 0).sum(-1)).all()
    assert_line(samples, 0, x[:40], y[:40])
    assert_line(samples, 1, x[40:], y[40:])
    assert samples["n_clusters"].max() == 2 and extra["capped"].any()
    assert not extra["diverging"].any()


@pytest.mark.long
def test_sequential_chains_differ_and_agree_with_least_squares(lines, x64):
    x, y = (values[:40] for values in lines)
    kernel = ds.numpyro_kernel("hs-linear", (x, y))
    samples, _ = run(kernel, num_chains=2, chain_method="sequential")
    assert_line(samples, 0, x, y)
    residual_sd = np.std(y - np.polyval(np.polyfit(x[:, 0], y, 1), x[:, 0]), ddof=2)
    assert np.median(samples["sigma"]) == pytest.approx(residual_sd, rel=0.2)
    assert (samples["coef"][0] != samples["coef"][1]).all() and "alpha" not in samples


@pytest.mark.arviz
def test_arviz_gets_named_draws_and_the_likelihood(lines, x64):
    x, y = lines
    kernel = ds.numpyro_kernel("hs-linear", lines)
    mcmc = MCMC(kernel, num_warmup=20, num_samples=30, progress_bar=False)
    mcmc.run(jax.random.key(0))
    idata = az.from_numpyro(mcmc, log_likelihood=True)
    draws = idata.posterior
    assert draws["coef"].dims == ("chain", "draw", "cluster", "covariate")
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "row")
    np.testing.assert_array_equal(idata.observed_data["y"], y)
    mean = draws["intercept"].values + draws["coef"].values[..., 0] * x[:, 0]
    expected = norm.logpdf(y, mean, draws["sigma"].values[..., None])
    np.testing.assert_allclose(idata.log_likelihood["y"], expected, rtol=1e-9)
    with jax.enable_x64(False):
        assert az.from_numpyro(mcmc).posterior["sigma"].equals(draws["sigma"])


@pytest.mark.parametrize(
    ("name", "family"),
    [
        *((name, "gaussian") for name in ds.list_models() if name != "additive-hs"),
        ("gated-hs", "bernoulli"),
        ("additive-hs", "gaussian"),
        pytest.param("additive-hs", "bernoulli", marks=pytest.mark.long),
    ],
)
def test_every_model_describes_its_state(lines, x64, name, family):
    x, y = lines
    kernel = ds.numpyro_kernel(name, (x, y if family == "gaussian" else y > 3000), family=family)
    sample = jax.eval_shape(lambda key: kernel.init(key, 10), jax.random.key(0)).z
    gated = name in ("gated-hs", "additive-hs")
    clusters = ds.Prior().gate_sticks if gated else 1 if name == "hs-linear" else STICKS
    clusters = 2 if name == "additive-hs" else clusters
    assert sample["coef"].shape == (clusters, 1) and sample["labels"].shape == (60,)
    assert ("sigma" in sample) == (family == "gaussian")
    sites = handlers.trace(handlers.seed(kernel.model, 0)).get_trace()
    assert sites.keys() == {*sample, "row", "y"}
    assert np.isfinite(sites["y"]["fn"].log_prob(sites["y"]["value"])).all()
    assert ("gates" in sample) == gated


@pytest.mark.long
@pytest.mark.parametrize("chains", [1, 2])
def test_warm_up_and_later_runs_make_one_chain(lines, x64, chains):
    kernel, key = ds.numpyro_kernel("hs-linear", lines), jax.random.key(0)
    options = {"num_chains": chains, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=10, num_samples=10, **options)

    def drawn(key):
        mcmc.run(key)
        return np.asarray(mcmc.get_samples(group_by_chain=True)["intercept"])

    whole = drawn(key)
    mcmc.warmup(key)
    np.testing.assert_allclose(drawn(mcmc.post_warmup_state.rng_key), whole, rtol=1e-9)
    if chains == 1:
        assert (drawn(jax.random.key(1)) != whole).all()
        mcmc.post_warmup_state = mcmc.last_state
        drawn(mcmc.last_state.rng_key)
        assert mcmc.last_state.sweeps == 30


@pytest.mark.long
def test_a_pickled_mcmc_goes_on_from_its_warm_up(lines, x64):
    x, y = (values[:40] for values in lines)
    frame = pd.DataFrame({"x": np.exp(x[:, 0] / 100), "y": y})
    kernel = ds.numpyro_kernel("hs-linear", frame, formula="y ~ log(x)")
    mcmc = MCMC(kernel, num_warmup=30, num_samples=20, progress_bar=False)
    mcmc.warmup(jax.random.key(0))
    with jax.enable_x64(False):  # as in a new process
        copy = pickle.loads(pickle.dumps(mcmc))
    copy.run(jax.random.key(1))
    assert copy.last_state.sweeps == 50
    assert_line(jax.tree.map(np.asarray, copy.get_samples()), 0, x / 100, y)


def test_a_failed_chain_is_marked(lines, x64):
    kernel = ds.numpyro_kernel("hs-linear", lines)
    at = kernel.init(jax.random.key(0), 0)
    step = jax.jit(lambda at: kernel.sample(at, (), {}).diverging)
    fit = at.state.regressions
    broken = at.state._replace(regressions=fit._replace(noise=fit.noise * np.nan))
    assert step(at._replace(state=broken)) and not step(at)


def test_single_precision_is_refused(lines):
    with jax.enable_x64(False), pytest.raises(ValueError, match="enable_x64"):
        run(ds.numpyro_kernel("hs-dpm", lines))


def test_what_belongs_elsewhere_is_refused(lines, x64):
    with pytest.raises(ValueError, match="warmup does not apply"):
        ds.numpyro_kernel("hs-dpm", lines, warmup=10)
    mcmc = MCMC(ds.numpyro_kernel("hs-dpm", lines), num_warmup=1, num_samples=1)
    with pytest.raises(ValueError, match="only a key"):
        mcmc.run(jax.random.key(0), *lines)
