"""The skew-t's Bessel function against SciPy's, and both skew-ts' tails against their densities."""

import numpy as np
import pytest
from scipy.special import gammaln, kve

from dpm_shrink.models.responses.bessel import log_bessel_ratio
from dpm_shrink.models.responses.noise import UnitNoise
from dpm_shrink.models.responses.skewt import SkewT
from dpm_shrink.models.responses.two_piece import TwoPiece

SHAPES = [(4.0, 0.4), (4.5, -1.5), (9.0, 3.0), (80.0, 1.0), (5.0, 0.0)]


@pytest.mark.parametrize("order", [1.5, 1.7, 2.0, 3.3, 10.0, 35.0])
def test_the_bessel_ratio_is_scipys(order):
    x = np.geomspace(1e-4, 1e5, 400)
    expected = np.log(kve(order, x)) - x + order * np.log(x / 2) + np.log(2) - gammaln(order)
    np.testing.assert_allclose(log_bessel_ratio(order, x), expected, 0, 1e-7)


@pytest.mark.parametrize(("df", "skew"), SHAPES)
@pytest.mark.parametrize("response", [SkewT(UnitNoise()), TwoPiece(UnitNoise())])
def test_the_density_has_one_mode_and_agrees_with_tails_intervals_and_draws(response, df, skew):
    given = {"df": np.r_[df], "skew": np.r_[skew], "noise": np.r_[0.8]}
    draws = response.draw(np.random.default_rng(0), np.zeros(100_000), given)
    u = np.linspace(-14, 14, 40_001)
    y = np.sinh(u)
    density = np.exp(response.log_density(y, 0 * y, given))
    assert np.count_nonzero(np.diff(np.sign(np.diff(density[density > 1e-200])))) == 1
    mass = density * np.cosh(u) * (u[1] - u[0])
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    assert mass @ y == pytest.approx(0, abs=1e-4)
    for tail in (0.25, 0.05, 0.001):
        (ends,) = response.interval(np.ones((1, 1)), np.zeros((1, 1)), given, tail)
        below = np.interp(ends, y, np.cumsum(mass) - mass / 2)
        np.testing.assert_allclose([below[0], 1 - below[1]], tail, 0.01)
        assert np.mean(draws < ends[0]) == pytest.approx(tail, abs=4 * (tail / len(draws)) ** 0.5)
        tails = response.log_density(ends, np.zeros(2), given | {"censored": np.r_[-1, 1]})
        np.testing.assert_allclose(np.exp(tails), tail, 0.02)
