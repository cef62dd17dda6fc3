"""Geweke tests of one move, iterated: no other step repairs what a wrong ratio does."""

from functools import partial

import geweke
import pytest
from cases import case
from hurried import hurry

from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.steps import Step
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.terms import steps as terms

hurried = pytest.fixture(hurry, scope="module", autouse=True)


def only(*names, also=()):
    """A sweep of these steps, and then of some others."""

    def steps(model, data):
        return [*(step for step in sweep.steps(model, data) if step.name in names), *also]

    return partial(sweep.sweep, steps_of=steps)


def curves_alone(key, model, at, moves):
    backfit = terms._Backfit(key, random.stream(key), "mean", at.data, moves)
    return terms._of_mean(backfit, model, at, model.terms()[:1])


student, missing_cells = only("augment"), only("propose_cells")
smooth_term = only("augment", also=[Step("smooth", curves_alone, 10)])


def check(kernel, right, moving, wrong, **options):
    """The kernel passes, and fails if it believes the `wrong` hyperparameters."""
    geweke.check(right, moving.split(), kernel=kernel, **options)
    options["replicates"] = 2000
    assert geweke.compare(right, kernel=kernel, sampled=right.but(**wrong), **options)[0]


def test_a_smooth_term():
    moving, wrong = "smooth_coef smooth_scale", {"slab_scale": 0.7}
    check(smooth_term, case("gated-pairs"), moving, wrong, sweeps=6, replicates=2000)


def test_the_joint_draw():
    kernel = only("augment", also=[Step("joint", terms.levels, 12)])
    moving, wrong = "coef common_coef smooth_coef", {"intercept_variance": 3.0}
    check(kernel, case("gated-pairs"), moving, wrong, sweeps=2, replicates=2000)


def test_student():
    check(student, case("gated-pairs"), "df_excess", {"df_rate": 0.8}, replicates=2000)


@pytest.mark.long
def test_missing_cells():
    check(missing_cells, case("hs-smooth"), "design", {"noise_floor": 3.0})


@pytest.mark.long
def test_random_slopes_and_their_covariance():
    right = case("trajectories").knowing(subjects=[0, 1, 1, 2, 3, 4])
    moving = "subject_sd subject_slope_sd subject_partial_correlations subject_slopes"
    check(only("augment", "subject_effects"), right, moving, {"subject_scale": 1.3}, sweeps=12)
