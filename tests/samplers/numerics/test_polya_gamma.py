import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.polya_gamma import polya_gamma

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 400_000


def draws(tilt):
    return np.asarray(polya_gamma(random.key(abs(hash(tilt))), np.full(SIZE, float(tilt))))


def survival(omega, tilt):
    """The density's series in exponentials, integrated term by term."""
    k = np.arange(400)[:, None]
    rate = 2 * np.pi**2 * (k + 0.5) ** 2 + tilt**2 / 2
    terms = (-1.0) ** k * 4 * np.pi * (k + 0.5) * np.exp(-rate * omega) / rate
    return np.cosh(tilt / 2) * terms.sum(axis=0)


@pytest.mark.parametrize("tilt", [0, 1e-200, 0.5, -1.85, 1.87, 3, -8, 25])
def test_matches_the_distribution_function(tilt):
    sample = draws(tilt)
    edges = np.quantile(sample[:2000], np.linspace(0.01, 0.99, 50))
    counts = np.bincount(np.searchsorted(edges, sample[2000:]))
    shares = -np.diff(np.r_[1, survival(edges, tilt), 0])
    assert stats.chisquare(counts, shares * counts.sum()).pvalue > 1e-3
    mean = np.tanh(tilt / 2) / (2 * tilt) if tilt else 0.25
    assert abs(sample.mean() - mean) < 4 * stats.sem(sample)


@pytest.mark.parametrize("tilt", [200, -1e6, 1e12])
def test_large_tilts_give_the_inverse_gaussian_limit(tilt):
    x, z = 4 * draws(tilt), abs(tilt) / 2
    assert stats.kstest((z * x - 1) ** 2 / x, stats.chi2(1).cdf).pvalue > 1e-3
    assert abs(x.mean() - 1 / z) < 4 * stats.sem(x)


@pytest.mark.parametrize("size", [4, SIZE])
def test_extreme_tilts_terminate(size):
    tilt = np.r_[np.nan, -np.inf, 1e300, np.ones(size - 3)]
    sample = np.asarray(polya_gamma(random.key(0), tilt))
    np.testing.assert_allclose(sample[:3], [np.nan, 0, 0.5e-300])
    assert (sample[3:] > 0).all()


def test_draws_do_not_depend_on_length_or_batching():
    tilt = np.random.default_rng(0).normal(0, 2, (3000, 2))
    keys = random.fold(random.key(1), jnp.arange(3))
    batched = jax.vmap(lambda key: polya_gamma(key, tilt))(keys)
    np.testing.assert_allclose(polya_gamma(keys[2], tilt[:500]), batched[2, :500], rtol=1e-12)
    assert polya_gamma(keys[0], 1).shape == ()
