"""The options for describing one population, and the parts that additive-hs takes by itself."""

import numpy as np
import pytest

import dpm_shrink as ds
from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings

RNG = np.random.default_rng(0)
X, Y, COIN = RNG.normal(size=(400, 3)), RNG.normal(size=400), RNG.random(400) < 0.4


def settled(y, row_data=None, **options):
    settings = check_settings("additive-hs", **options)
    return pose(read(settings, (X, y), **row_data or {}), settings).settings


@pytest.mark.parametrize(
    ("y", "family", "point"),
    [
        (np.exp(Y) * COIN, None, 0),
        (np.minimum(Y, 1.25), None, 1.25),
        (Y, None, None),
        (np.round(2 * Y).clip(-9, 9), None, None),
        (RNG.poisson(1.5, 400), None, None),
        (RNG.poisson(5, 400) * COIN, "poisson", 0),
        (RNG.poisson(np.exp(Y - 1)), "poisson", None),
        (RNG.negative_binomial(0.5, 0.1, 400), "negbinomial", None),
    ],
)
def test_a_pile_is_told_from_rounding_and_from_rare_counts(y, family, point):
    assert settled(y, family=family).point == point
    assert settled(y, family=family, point_mass=False).point is None


@pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
def test_preferred_parts_give_way():
    assert settled(Y).family == "skewt" and settled(Y).spread
    assert settled(Y, {"weights": np.exp(X[:, 0])}).family == "skewt"
    counts = np.arange(400) % 9
    assert settled(counts, family="poisson").family == "negbinomial"  # or groups would stand in
    assert settled(counts, family="poisson", groups=2).family == "poisson"
    assert not settled(COIN, family="bernoulli").spread
    assert settled(np.minimum(Y, 1), {"censored": Y > 1}).point is None


@pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        ("additive-hs", {"groups": 0}, "at least 1"),
        ("additive-hs", {"groups": True}, "whole number"),
        ("additive-hs", {"groups": "test"}, "Did you mean 'tested'"),
        ("additive-hs", {"groups": 5, "max_clusters": 3}, "more than max_clusters=3"),
        ("hs-dpm", {"groups": 2}, "gated-hs or additive-hs"),
        ("gated-hs", {"groups": "tested"}, r"fit\.evidence"),
        ("hs-dpm", {"spread": ["x9"]}, "spread column 'x9'"),
        ("hs-dpm", {"spread": True, "family": "poisson"}, "no noise"),
        ("hs-dpm", {"point_mass": True}, "the value that many rows hold"),
        ("hs-dpm", {"point_mass": 7}, "no row"),
        ("hs-dpm", {"point_mass": 1, "family": "poisson"}, "must be 0"),
        ("hs-dpm", {"point_mass": Y[0], "censored": COIN}, "censored="),
        ("hs-dpm", {"family": "skewt", "weights": np.exp(Y)}, "weights= needs family"),
        ("hs-dpm", {"family": "skewt", "tempering": True}, "student"),
        ("hs-dpm", {"method": "svi", "spread": True}, "does not take"),
        ("hs-dpm", {"method": "svi", "point_mass": 0}, "does not take point_mass"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, options, said):
    with pytest.raises(ValueError, match=said):
        ds.run_model(model, (X, Y), **options)
