"""The whole sweep and its new moves, with trees, skew, a spread, a point mass and set groups."""

from functools import partial

import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

from dpm_shrink.samplers import sweep

pytestmark = pytest.mark.long
hurried = pytest.fixture(hurry, scope="module", autouse=True)

WRONG = {
    "trees-skewt": {"tree_ratio": 0.55},
    "skewt-censored": {"skew_scale": 1.4},
    "two-part": {"mass_chance": 0.4},
    "two-part-process": {"spread_scale": 0.5},
    "inflated-trees": {"tree_scale": 0.7},
}


@pytest.mark.parametrize("name", WRONG)
def test_geweke(name):
    right = case(name)
    geweke.check(right, sweeps=12, replicates=2000)
    assert geweke.compare(right, sweeps=12, replicates=1000, sampled=right.but(**WRONG[name]))[0]


def test_geweke_notices_another_scale_for_the_deviations_of_an_unshrunk_slope(monkeypatch):
    monkeypatch.setattr("dpm_shrink.models.coefficients.shared_horseshoe.NAMED_SCALE", 0.4)
    assert geweke.compare(case("two-part"), sweeps=12, replicates=1000)[0]


def test_geweke_where_groups_split_and_merge_within_a_range():
    right = case("trees-skewt").but(**MOBILE, least_groups=2)
    geweke.check(right, sweeps=12, replicates=1600)
    assert geweke.compare(right, sweeps=12, replicates=600, sampled=right.but(least_groups=1))[0]


def test_geweke_of_one_population():
    right = case("one-population").but(most_groups=1)
    found, moved = geweke.compare(right, sweeps=12, replicates=1600)
    assert not found, found
    assert moved["label"] == 0 and moved["tree_coef"] > 0.5


@pytest.mark.parametrize(
    ("name", "moving", "wrong"),
    [
        ("noise_shape", ["skew", "df_excess", "noise_excess"], {"df_rate": 0.8}),
        ("line_and_spread", ["common_coef", "spread_trend_coef"], {"spread_scale": 0.45}),
    ],
)
def test_a_step_alone(name, moving, wrong):
    def steps(model, data):
        return [step for step in sweep.steps(model, data) if step.name == name]

    right, options = case("trees-skewt"), {"kernel": partial(sweep.sweep, steps_of=steps)}
    geweke.check(right, moving, sweeps=20, **options)
    assert geweke.compare(right, 2000, 20, sampled=right.but(**wrong), **options)[0]


def test_a_point_mass_moves_with_its_subjects_intercepts_summed_out():
    def steps(model, data):
        return [step for step in sweep.steps(model, data) if step.name == "further_predictors"]

    right, options = case("two-part").sloping(2), {"kernel": partial(sweep.sweep, steps_of=steps)}
    moving = ["mass_level", "mass_trend_coef", "mass_subject_sd", "mass_subject_intercepts"]
    geweke.check(right, moving, sweeps=20, **options)
    assert geweke.compare(right, 2000, 20, sampled=right.but(mass_subject_scale=1.2), **options)[0]


def test_geweke_where_trees_move_with_random_slopes_summed_out():
    right = case("trajectories")
    found, moved = geweke.compare(right, sweeps=12, replicates=2000)
    assert not found, found
    assert min(moved[name] for name in moved if name.startswith(("subject", "tree_coef"))) > 0.5
    assert geweke.compare(right, sweeps=12, replicates=600, sampled=right.sloping(1, 3))[0]
