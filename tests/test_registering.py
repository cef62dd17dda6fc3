"""A user's family or prior, wherever a name is taken, and the families that are made so."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from runs_support import SHORT, assert_same_draws, fit
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

import dpm_shrink as ds
from dpm_shrink import zoo
from dpm_shrink.models.responses.defined.definition import Definition
from dpm_shrink.models.responses.defined.response import Defined
from dpm_shrink.models.responses.defined.traits import mean_of, traits
from dpm_shrink.models.responses.noise import UnitNoise
from dpm_shrink.sklearn import DPMRegressor

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 6))
TIMES = np.exp(3 + 0.8 * X[:, 0]) * RNG.weibull(2.0, 120)
SHAPE = {"shape": dist.LogNormal(0.0, 1.0)}
LONGER = {"warmup": 200, "draws": 600}


def register_weibull():
    ds.register_family("weibull", lambda eta, shape: dist.Weibull(jnp.exp(eta), shape), SHAPE)


@pytest.fixture(scope="module", autouse=True)
def registered():
    with patch.dict(zoo.ZOO), patch.dict(zoo.FAMILIES):
        register_weibull()
        ds.register_model("mine", "hs-linear", local_scale=dist.LogNormal(0.0, 2.0))
        yield


@pytest.fixture(scope="module")
def weibull():
    return fit("mine", (X, TIMES), family="weibull", **LONGER)


def test_the_fit_is_near_maximum_likelihood(weibull, tmp_path):
    def at(free):
        return stats.weibull_min(np.exp(free[2]), scale=np.exp(free[0] + free[1] * X[:, 0]))

    best = minimize(lambda free: -at(free).logpdf(TIMES).sum(), [3.0, 0.0, 0.0]).x
    assert weibull.coefficients()["median"][0] == pytest.approx(best[1], abs=0.02)
    assert np.median(weibull.idata.posterior["shape"]) == pytest.approx(np.exp(best[2]), rel=0.04)
    assert np.median(weibull.predict(X) / at(best).mean()) == pytest.approx(1, abs=0.02)
    ratios = weibull.predict_interval(X) / np.transpose(at(best).interval(0.9))
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.06)
    gaps = weibull.log_density(X, TIMES) - at(best).logpdf(TIMES)
    assert abs(gaps.mean()) < 0.03
    assert stats.kstest(at(best).cdf(weibull.sample(X, 3)).ravel(), "uniform").pvalue > 0.001
    weibull.report(tmp_path / "fit.html")
    assert "shape is" in (tmp_path / "fit.html").read_text()


def test_a_file_holds_names_and_says_what_to_register(weibull, tmp_path):
    weibull.save(path := tmp_path / "fit.nc")
    assert b"cloudpickle" not in path.read_bytes()
    assert_same_draws(pickle.loads(pickle.dumps(weibull)), weibull)
    with patch.dict(zoo.ZOO):
        del zoo.ZOO["mine"]
        with pytest.raises(ValueError, match=r"ds.register_model\('mine', like='hs-linear'"):
            ds.load(path)
    with patch.dict(zoo.FAMILIES):
        del zoo.FAMILIES["weibull"]
        with pytest.raises(ValueError, match=r"not registered.*ds.register_family\('weibull'"):
            ds.load(path)
        ds.register_family("weibull", lambda eta, shape: dist.Weibull(jnp.exp(-eta), shape), SHAPE)
        with pytest.raises(ValueError, match="another distribution"):
            ds.load(path)
        register_weibull()
        np.testing.assert_allclose(ds.load(path).predict(X), weibull.predict(X))


def test_a_new_definition_is_compiled_anew_and_an_old_fit_keeps_its_own(weibull):
    before = weibull.predict(X[:5])
    with patch.dict(zoo.FAMILIES):
        ds.register_family("weibull", lambda eta, shape: dist.Weibull(jnp.exp(-eta), shape), SHAPE)
        again = fit("mine", (X, TIMES), family="weibull", warmup=100)
        assert again.coefficients()["median"][0] < -0.6
        np.testing.assert_array_equal(weibull.predict(X[:5]), before)


def test_the_estimators_and_numpyro_take_the_names(weibull):
    estimator = DPMRegressor("mine", family="weibull", **SHORT | LONGER, random_state=0)
    np.testing.assert_allclose(estimator.fit(X, TIMES).predict(X), weibull.predict(X), 0.05)
    program = ds.numpyro_model("mine", (X, TIMES), family="weibull")
    sites = handlers.trace(handlers.seed(program, 0)).get_trace()
    assert isinstance(sites["local_scale"]["fn"].base_dist.base_dist, dist.LogNormal)
    at = {"shape": 2.0, "intercept": jnp.zeros(1), "slopes": jnp.zeros((1, 6))}
    found = handlers.trace(handlers.seed(handlers.substitute(program, at), 0)).get_trace()["y"]
    expected = stats.weibull_min(2.0, scale=np.exp(program.scaling.link_centre)).logpdf(TIMES)
    np.testing.assert_allclose(found["fn"].log_prob(found["value"]), expected, 1e-4)


@pytest.mark.long
def test_workers_need_not_have_registered():
    data, options = [(X, TIMES)], SHORT | {"family": "weibull"}
    (expected,) = ds.fit_many("mine", data, **options)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_draws(ds.fit_many("mine", data, executor=pool, **options)[0], expected)
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, **local) as client:
        assert_same_draws(ds.fit_many("mine", data, executor=client, **options)[0], expected)


@pytest.mark.parametrize(
    ("family", "bad", "message"),
    [
        ("weibull", -2.0, "support"),
        ("gamma", 0.0, "point_mass=0"),
        ("beta", 1.5, "strictly between 0 and 1"),
    ],
)
def test_a_response_outside_the_support_is_named(family, bad, message):
    frame = pd.DataFrame({"x": X[:, 0], "y": expit(X[:, 1])}).rename("r{}".format)
    frame.loc["r7", "y"] = bad
    with pytest.raises(ValueError, match=f"(?s)r7.*{message}"):
        ds.run_model("hs-linear", frame, target="y", family=family)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ds.register_family("gamma", dist.Normal), "built in"),
        (lambda: ds.register_model("ss-dpm", local_scale=dist.HalfNormal(1.0)), "built in"),
        (lambda: ds.register_family("a", dist.Normal(0, 1)), "function of eta"),
        (lambda: ds.register_family("a", lambda eta: eta), "not a NumPyro distribution"),
        (lambda: ds.register_family("a", lambda eta, sd: dist.Normal(eta, sd)), "'sd'"),
        (lambda: ds.register_family("a", lambda eta: dist.Poisson(np.exp(eta))), "jax.numpy"),
        (lambda: ds.register_family("a", dist.Normal, {"scale": dist.Poisson(2)}), "continuous"),
        (lambda: ds.register_model("a", local_scale=dist.Normal(0, 1)), "one positive number"),
        (lambda: ds.register_model("a", "n-dpm", local_scale=dist.HalfNormal(1)), "no local scale"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert "a" not in {*zoo.ZOO, *zoo.FAMILIES}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:After warm-up")
def test_a_surrogate_that_is_rarely_accepted_is_reported():
    ds.register_family("box", lambda eta: dist.Uniform(eta - 1, eta + 1))
    y = X[:, 0] + np.random.default_rng(1).uniform(-1, 1, 120)
    with pytest.warns(ds.ConvergenceWarning, match="cannot be relied on"):
        ds.run_model("hs-linear", (X, y), family="box", chains=2, warmup=100, draws=100)


class Bare(dist.Distribution):
    """A Gumbel with no mean and no distribution function."""

    support = dist.constraints.real

    def __init__(self, eta):
        self.inner = dist.Gumbel(eta, 2.0)
        super().__init__()

    def sample(self, key, sample_shape=()):
        return self.inner.sample(key, sample_shape)

    def log_prob(self, value):
        return self.inner.log_prob(value)


def test_what_a_distribution_lacks_is_worked_out():
    definition, eta = Definition("bare", Bare), np.array([-3.0, 0.5, 40.0])
    known, truth = traits(definition), stats.gumbel_r(eta[:, None], 2.0)
    assert not (known.has_mean or known.has_cdf)
    np.testing.assert_allclose(mean_of(definition, False, [], eta), truth.mean()[:, 0], atol=0.01)
    levels = np.tile([0.05, 0.5, 0.95], (3, 1))
    response = Defined(UnitNoise(), definition)
    found = response.quantiles(np.ones((3, 1)), eta[:, None], {}, levels, 0.05)
    np.testing.assert_allclose(truth.cdf(found), levels, atol=0.02)


def test_ratings_keep_their_levels():
    names = ["poor", "fair", "good", "best"]
    codes = np.digitize(1.5 * X[:, 0] + np.random.default_rng(2).logistic(size=120), [-1, 0.5, 2])
    frame = pd.DataFrame(X).add_prefix("x")
    found = fit(
        data=frame.assign(y=pd.Categorical.from_codes(codes, names, ordered=True)),
        **{"target": "y", "family": "ordinal"} | LONGER,
    )
    chances = np.exp([found.log_density(frame, [name] * 120) for name in names])
    np.testing.assert_allclose(chances.sum(0), 1)
    np.testing.assert_allclose(found.predict(frame), np.arange(1, 5) @ chances, atol=0.02)
    np.testing.assert_allclose(chances.mean(1), np.bincount(codes) / 120, atol=0.04)
    assert set(np.ravel(found.sample(frame, 5))) == set(names)
    with pytest.raises(ValueError, match="order"):
        fit(data=frame.assign(y=np.array(names)[codes]), target="y", family="ordinal")


@pytest.mark.long
def test_each_group_has_its_own_dispersion():
    rng, group = np.random.default_rng(3), np.arange(600) % 3 == 0
    x, size = rng.normal(size=(600, 2)) + np.outer(group, [6, 0]), np.where(group, 20, 1)
    y = rng.negative_binomial(size, size / (size + np.exp(2 + 2 * group + 0.4 * x[:, 1])))
    found = fit("hs-dpm", (x, y), family="negbinomial", noise="cluster", warmup=300, draws=300)
    sizes = found.idata.posterior["dispersion"].median(("chain", "draw")).to_numpy()
    np.testing.assert_allclose(sizes[:2], [1, 20], 0.35)


@pytest.mark.parametrize(
    ("distribution", "peer"),
    [
        (lambda eta: dist.Normal(eta, 1.0), stats.norm()),
        (lambda eta: dist.Weibull(jnp.exp(eta), 1.5), stats.weibull_min(1.5)),
        (lambda eta: dist.Gamma(2.0, 2 * jnp.exp(-eta)), stats.gamma(2, scale=0.5)),
    ],
)
def test_a_far_censored_tail_keeps_its_digits(distribution, peer):
    defined, y = Definition(peer.dist.name, distribution), np.array([0.5, 5, 7, 10, 14, 30, 60])
    np.testing.assert_allclose(
        defined.evaluate("log_likelihood", [], 0.0, y, 1.0), peer.logsf(y), 1e-7
    )
    low = peer.ppf(10.0 ** -np.array([1, 8, 10, 100]))
    found = defined.evaluate("log_likelihood", [], 0.0, low, -1.0)
    np.testing.assert_allclose(found, peer.logcdf(low), 1e-6)
    assert (defined.evaluate("score", [], 0.0, y, 1.0) > 0).all()


def test_a_truncated_normal_in_the_responses_units():
    unit = 1e-4
    mean, low = unit * (500 + 80 * X[:, 0]), unit * 350
    y = stats.truncnorm.rvs((low - mean) / (60 * unit), np.inf, mean, 60 * unit, random_state=0)
    prior = {"sd": dist.HalfNormal(200 * unit)}
    ds.register_family("cut", lambda eta, sd: dist.TruncatedNormal(eta, sd, low=low), prior)
    found = fit(data=(X, y), family="cut", **LONGER)
    slope = found.coefficients(prob=0.99).iloc[0]
    assert 50 < slope["lower"] / unit < 80 < slope["upper"] / unit < 120
    assert found.predict(X).mean() == pytest.approx(y.mean(), rel=0.02)
