"""Noise that is tiny beside the response: sigma is right, or the fit says that it is not."""

import numpy as np
import pytest
from made_up import fit_of, problem_of, records_of

from dpm_shrink.problem.resolution import LEAST_SHARE, response_floor
from dpm_shrink.results.diagnostics.advice import advise

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(120, 6)), RNG.normal(size=120)
DESIGN = np.column_stack([np.ones(120), X])


def test_the_floor_gives_way_only_to_a_closer_line():
    for y in (X[:, 0] + NOISE, 3 * X[:, 0]):
        assert response_floor(y, DESIGN) == LEAST_SHARE * y.var()
    assert response_floor(np.round(5 * X[:, 0]), DESIGN) == pytest.approx(1 / 12)
    repeated = np.r_[0, :119]  # one tie must not pass for rounding
    for slope in (1e3, 1e6, 1e11):
        floor = response_floor((slope * X[:, 0] + NOISE)[repeated], DESIGN[repeated])
        assert floor == pytest.approx(1e-4, rel=0.3)


@pytest.mark.parametrize(
    ("model", "prior", "y", "sigma", "said"),
    [
        ("hs-linear", "auto", X[:, 0] + NOISE, 1, None),
        ("hs-linear", "auto", np.round(X[:, 0]), 0.3, "held up by its floor"),
        ("hs-linear", "paper", 1e9 * X[:, 0] + NOISE, 1, None),
        ("hs-linear", "paper", 1e14 * X[:, 0] + NOISE, 1, "float64"),
        ("hs-linear", "paper", 1e9 * X[:, 0] + NOISE, 51, "least squares leaves only 0.9"),
        ("n-dpm", "paper", X[:, 0] + NOISE, 1, None),
        ("n-dpm", "paper", 1e9 * X[:, 0] + NOISE, 1, "float64"),
        ("n-dpm", "paper", 1e9 * (X[:, 0] + NOISE), 1.4e9, "cannot move the coefficients"),
    ],
)
def test_advice_on_sigma(model, prior, y, sigma, said):
    problem = problem_of(model, (X, y), prior=prior)
    records = records_of(problem, np.zeros((6, 120), int), np.random.default_rng(0))
    records.per_cluster["noise"][:] = (sigma / problem.scaling.y_scale) ** 2
    advice = advise(fit_of(problem, [records])._posterior)
    assert [said in sentence for sentence in advice] == ([True] if said else [])
