import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from dpm_shrink.models import series
from dpm_shrink.models.responses.student import log_t

pytestmark = pytest.mark.usefixtures("x64")
UNIFORM = np.random.default_rng(0).random(20_000)


@pytest.mark.parametrize("x", [UNIFORM, 1 - UNIFORM**8, np.exp(1400 * UNIFORM - 700)])
def test_log_is_right_to_rounding(x):
    np.testing.assert_allclose(series.log(jnp.array(x)), np.log(x), rtol=1e-15)


def test_log_keeps_the_special_values():
    x = np.resize([0, np.inf, np.nan, -1, -np.inf, 1], 60)
    expected = np.resize([-np.inf, np.inf, np.nan, np.nan, np.nan, 0], 60)
    np.testing.assert_array_equal(series.log(jnp.array(x)), expected)


def test_cosine_is_right_to_rounding():
    found = series.cos_pi(jnp.array(UNIFORM))
    np.testing.assert_allclose(found, np.sin(np.pi * (0.5 - UNIFORM)), rtol=1e-15)


def test_gammaln():
    x = np.r_[np.geomspace(1e-300, 1e30, 500), np.linspace(0.01, 20, 500)]
    np.testing.assert_allclose(series.gammaln(x), special.gammaln(x), rtol=1e-14, atol=2e-14)


def test_the_logarithm_has_its_derivative():
    x = np.geomspace(1e-5, 1e5, 200)
    np.testing.assert_allclose(jax.grad(lambda x: series.log(x).sum())(x), 1 / x)


def test_students_constant():
    df = np.geomspace(2, 1e3, 200)
    np.testing.assert_allclose(log_t(4.0, df), stats.t.logpdf(2.0, df), atol=1e-11)
