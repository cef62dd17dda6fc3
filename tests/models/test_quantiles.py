"""Quantiles of mixtures, against root finding one row at a time and against the program's draws."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from dpm_shrink.models.responses.counts import Poisson
from dpm_shrink.models.responses.gaussian import Gaussian
from dpm_shrink.models.responses.noise import UnitNoise
from dpm_shrink.models.responses.point_mass import MASS, PointMass
from dpm_shrink.models.responses.two_piece import TwoPiece

NORMAL = Gaussian(UnitNoise())


@pytest.mark.parametrize("tail", [1e-9, 0.05, 0.4999])
def test_awkward_mixtures(tail):
    rng = np.random.default_rng(0)
    weights, sds = rng.dirichlet(np.full(6, 0.3), 30), 10.0 ** rng.uniform(-3, 3, 6)
    means = rng.standard_cauchy((30, 6)) ** 3
    ends = NORMAL.interval(weights, means, {"noise": sds**2}, tail)
    for weight, mean, (low, high) in zip(weights, means, ends, strict=True):

        def excess(y, tail_of, weight=weight, mean=mean):
            return weight @ tail_of(y, mean, sds) - tail

        for found, tail_of in (low, stats.norm.cdf), (high, stats.norm.sf):
            root = optimize.brentq(excess, -1e15, 1e15, (tail_of,), maxiter=999)
            assert found == pytest.approx(root, rel=1e-6, abs=1e-6)


def test_a_row_that_is_not_a_number_has_no_interval_and_spoils_no_other():
    ends = NORMAL.interval(np.ones((2, 1)), np.array([[np.nan], [0.0]]), {"noise": 1.0}, 0.05)
    np.testing.assert_allclose(ends, [[np.nan, np.nan], stats.norm.interval(0.9)])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("inner", [NORMAL, Poisson(UnitNoise()), TwoPiece(UnitNoise())])
def test_a_point_mass_is_one_more_component(inner):
    log_odds, linear = np.array([[-6.0], [-1.0], [1.0], [6.0]]), np.full((4, 1), 1.0)
    response, shapes = PointMass(inner.noise, inner), {"df": np.r_[6.0], "skew": np.r_[0.5]}
    given = {"noise": 1.0, "point": 0.0, MASS: log_odds, **shapes}
    program = response.distribution(np.tile(linear, 50_000), given)
    draws = np.asarray(jax.jit(program.sample)(jax.random.key(0)))
    expected = np.quantile(draws, [0.1, 0.9], axis=1, method="inverted_cdf").T
    ends = response.interval(np.ones((4, 1)), linear, given, 0.1)
    np.testing.assert_allclose(ends, expected, atol=0.05)
