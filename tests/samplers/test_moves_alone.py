"""Geweke tests of one move, iterated: no other step repairs what a wrong ratio does."""

from functools import partial

import geweke
import pytest
from cases import case
from hurried import MOBILE, hurry

from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.steps import Step
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.terms.steps import update_of_mean

hurried = pytest.fixture(hurry, scope="module", autouse=True)


def only(*names, also=()):
    """A sweep of these steps, and then of some others."""

    def steps(model, data):
        return [*(step for step in sweep.steps(model, data) if step.name in names), *also]

    return partial(sweep.sweep, steps_of=steps)


def curves_alone(key, model, at, moves):
    return update_of_mean(key, random.stream(key), model, at, moves, model.terms()[:1])


student, missing_cells = only("augment"), only("propose_cells")
split_merge, rearrange = only("augment", "split_or_merge"), only("rearrange", "allocate")
add_or_drop = only("augment", also=[Step("curves", curves_alone, 10)])


def check(kernel, right, moving, wrong, **options):
    """The kernel passes, and fails if it believes the `wrong` hyperparameters."""
    geweke.check(right, moving.split(), kernel=kernel, **options)
    options["replicates"] = 2000
    assert geweke.compare(right, kernel=kernel, sampled=right.but(**wrong), **options)[0]


@pytest.mark.long
def test_split_merge():
    right, wrong = case("additive").but(**MOBILE), {"group_ratio": 0.65}
    check(split_merge, right, "label further_groups", wrong, sweeps=15, replicates=3000)


def test_rearrange():
    right, wrong = case("additive").but(**MOBILE), {"group_ratio": 0.9}
    check(rearrange, right, "label further_groups", wrong, sweeps=20)
    geweke.check(case("additive"), ["label"], kernel=rearrange, sweeps=20)  # with sharper gates


@pytest.mark.long
def test_adding_and_dropping_terms():
    check(add_or_drop, case("additive"), "term_count term_decay", {"term_ratio": 0.6}, sweeps=6)


def test_student():
    check(student, case("additive"), "df_excess", {"df_rate": 0.8}, replicates=2000)


@pytest.mark.long
def test_missing_cells():
    check(missing_cells, case("additive"), "design", {"noise_floor": 3.0})


@pytest.mark.long
def test_random_slopes_and_their_covariance():
    right = case("trajectories").knowing(subjects=[0, 1, 1, 2, 3, 4])
    moving = "subject_sd subject_slope_sd subject_partial_correlations subject_slopes"
    check(only("augment", "subject_effects"), right, moving, {"subject_scale": 1.3}, sweeps=12)
