import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.gig import log_gig

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 50_000
LEVEL = 1e-4  # about 70 tests share it


def draws(order, log_a, log_b):
    key = random.key(abs(hash((order, log_a, log_b))))
    return np.asarray(log_gig(key, np.full(SIZE, float(order)), float(log_a), float(log_b)))


@pytest.mark.parametrize("order", [-3, -0.49, 0, 0.5, 8])
@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.02, 3), (40, 9)])
def test_matches_scipy(order, a, b):
    reference = stats.geninvgauss(order, np.sqrt(a * b), scale=np.sqrt(b / a))
    expected = np.log(reference.rvs(SIZE, random_state=0))
    assert stats.ks_2samp(draws(order, np.log(a), np.log(b)), expected).pvalue > LEVEL


@pytest.mark.parametrize("order", [-0.499, -0.49, -1e-3, 0, 1e-9, 0.01, 0.5, 50])
@pytest.mark.parametrize("log_b", [-5000, np.log(1e-300), -30, -3, 12])
def test_matches_the_integrated_density(order, log_b):
    log_a = 0.7
    sample = draws(order, log_a, log_b)
    margin = np.ptp(sample) / 2
    grid = np.linspace(sample.min() - margin, sample.max() + margin, 200_001)
    with np.errstate(over="ignore"):
        log_density = order * grid - (np.exp(log_a + grid) + np.exp(log_b - grid)) / 2
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    assert stats.kstest(np.interp(sample, grid, cdf / cdf[-1]), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("log_scale", [25, 50])
def test_large_parameters_give_the_normal_limit(log_scale):
    sample = draws(0.3, log_scale, log_scale) * np.exp(log_scale / 2)
    assert stats.kstest(sample, "norm").pvalue > LEVEL


def test_a_zero_parameter_gives_a_gamma_or_its_inverse():
    cdf = stats.loggamma(0.2).cdf
    assert stats.kstest(draws(0.2, np.log(2), -np.inf), cdf).pvalue > LEVEL
    assert stats.kstest(-draws(-0.2, -np.inf, np.log(2)), cdf).pvalue > LEVEL


def test_only_improper_parameters_give_nan():
    values = [-np.inf, -1e6, -700, 0, 600, np.inf, np.nan]
    order, log_a, log_b = np.meshgrid([-0.4, 0, 1e-12, 2, 1e9, np.inf, np.nan], values, values)
    proper = (
        np.isfinite(order)
        & (np.isfinite(log_a) | ((log_a < 0) & (order < 0)))
        & (np.isfinite(log_b) | ((log_b < 0) & (order > 0)))
    )
    sample = np.asarray(log_gig(random.key(0), order, log_a, log_b))
    assert np.isfinite(sample[proper]).all()
    assert np.isnan(sample[~proper]).all()


def test_draws_do_not_depend_on_length_or_batching():
    order, log_b = np.linspace(-0.4, 3, 40)[:, None], np.linspace(-50, 5, 6)
    keys = random.fold(random.key(1), jnp.arange(3))
    batched = jax.vmap(lambda key: log_gig(key, order, 0.0, log_b))(keys)
    np.testing.assert_allclose(log_gig(keys[2], order[:7], 0.0, log_b), batched[2, :7], rtol=1e-10)
    assert log_gig(keys[0], 1, 0, 0).shape == ()
