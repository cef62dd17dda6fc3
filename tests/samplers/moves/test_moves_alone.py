"""Geweke tests of one move, iterated: no other step repairs what a wrong ratio does."""

import geweke
import jax.numpy as jnp
import pytest
from cases import case
from hurried import MOBILE, hurry

from dpm_shrink.samplers.coefficients.regressions import row_means
from dpm_shrink.samplers.common import terms
from dpm_shrink.samplers.common.linear import less_deviations
from dpm_shrink.samplers.moves import missing
from dpm_shrink.samplers.moves.allocation import allocate
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.state import CALM

hurried = pytest.fixture(hurry, scope="module", autouse=True)


def augmented(key, model, data, state):
    data = missing.completed(model, data, state)
    return data, *model.response.working(key, data, state, lambda: row_means(data, state), False)


def student(key, model, data, state, moves):
    return augmented(key, model, data, state)[1], CALM


def split_merge(key, model, data, state, moves):
    first, second = random.split(key)
    data, state, working = augmented(first, model, data, state)
    return model.weights.regroup(second, model, data, state, working)


def rearrange(key, model, data, state, moves):
    first, second = random.split(key)
    data = missing.completed(model, data, state)
    state = model.weights.rearrange(first, model, data, state, moves.groups)
    return allocate(second, model, data, state, jnp.array(True))


def add_or_drop(key, model, data, state, moves):
    first, second, third = random.split(key, 3)
    data, state, working = augmented(first, model, data, state)
    target, weight = less_deviations(model, data, state, working)[:2]
    slopes = state.common.linear.coef[0, : data.design.shape[1]]
    found, _ = terms.revise(
        second, model.common, data, state.common.terms, target - data.offset, weight, slopes
    )
    found = terms.update_scales(third, data.hyper, found)
    return state._replace(common=state.common._replace(terms=found)), CALM


def missing_cells(key, model, data, state, moves):
    return missing.redraw(key, model, missing.completed(model, data, state), state), CALM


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
    check(add_or_drop, case("additive"), "term_count term_decay", {"term_ratio": 0.65}, sweeps=6)


def test_student():
    check(student, case("additive"), "df_excess", {"df_rate": 0.8}, replicates=2000)


@pytest.mark.long
def test_missing_cells():
    check(missing_cells, case("additive"), "design", {"noise_floor": 3.0})
