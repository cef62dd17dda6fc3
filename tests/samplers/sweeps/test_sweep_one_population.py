"""The whole sweep and some steps alone, with a surface, skew, a spread and a point mass."""

from functools import partial

import geweke
import pytest
from cases import case
from hurried import hurry

from dpm_shrink.samplers import sweep

pytestmark = pytest.mark.long
hurried = pytest.fixture(hurry, scope="module", autouse=True)

WRONG = {
    "trees-skewt": lambda right: right.rescaled("mean", 3.0),
    "skewt-censored": lambda right: right.but(skew_scale=1.4),
    "two-part": lambda right: right.rescaled("mass", 2.0),
    "two-part-process": lambda right: right.rescaled("spread", 3.0),
    "inflated-trees": lambda right: right.rescaled("mean", 3.0),
}


@pytest.mark.parametrize("name", WRONG)
def test_geweke(name):
    right = case(name)
    geweke.check(right, sweeps=12, replicates=2000)
    assert geweke.compare(right, sweeps=12, replicates=1000, sampled=WRONG[name](right))[0]


def test_geweke_notices_another_scale_for_the_deviations_of_an_unshrunk_slope(monkeypatch):
    monkeypatch.setattr("dpm_shrink.models.coefficients.horseshoe.NAMED_SCALE", 0.4)
    assert geweke.compare(case("two-part"), sweeps=12, replicates=1000)[0]


@pytest.mark.parametrize(
    ("name", "moving", "wrong"),
    [
        ("noise_shape", ["skew", "df_excess", "noise_excess"], {"df_rate": 0.8}),
        ("further_predictors", ["spread_smooth_coef", "spread_smooth_scale"], {"slab_scale": 0.3}),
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
    moving = ["mass_smooth_coef", "mass_subject_sd", "mass_subject_intercepts"]
    geweke.check(right, moving, sweeps=20, **options)
    assert geweke.compare(right, 2000, 20, sampled=right.but(mass_subject_scale=1.2), **options)[0]


def test_geweke_of_a_surface_beside_random_slopes():
    right = case("trajectories")
    found, moved = geweke.compare(right, sweeps=12, replicates=2000)
    assert not found, found
    assert min(moved[name] for name in moved if name.startswith(("subject", "smooth"))) > 0.5
    assert geweke.compare(right, sweeps=12, replicates=600, sampled=right.sloping(1, 3))[0]
