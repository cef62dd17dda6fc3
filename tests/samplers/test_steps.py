"""What every step and part is held to: names, declared axes and needs, and no hidden NaN."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import simulator
from cases import RECIPES, case
from states import first, to_data, to_state

from dpm_shrink.models.axes import require_declared
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.coefficients.normal import NormalKernel
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.weights.process.pitman_yor import PitmanYorKernel

pytestmark = pytest.mark.usefixtures("x64")


def one_draw(own):
    draws = simulator.joint(np.random.default_rng(0), own, 20)
    return first(to_data(own, draws)), first(to_state(own, draws))


def test_metropolis_accepts_at_the_ratio_and_counts_a_nan():
    ratios = np.repeat([np.log(0.3), 0.0, -np.inf, np.nan], 10_000)
    decision = metropolis(random.key(0), jnp.asarray(ratios))
    rates = np.reshape(decision.accepted, (4, -1)).mean(axis=1)
    assert abs(rates[0] - 0.3) < 4 * (0.21 / 10_000) ** 0.5 and rates[1:].tolist() == [1, 0, 0]
    assert decision.counts(np.arange(40_000) >= 10_000).tolist() == [10_000, 30_000, 10_000]


def test_each_step_has_a_scope_a_stream_and_a_row_in_the_manual():
    own = case("binomial")
    data, state = one_draw(own)
    traced = jax.make_jaxpr(partial(sweep.sweep, jnp.uint64(0), own.model))(data, state)
    scopes = {str(equation.source_info.name_stack).split("/")[0] for equation in traced.eqns}
    assert {step.name for step in sweep.steps(own.model, data)} - scopes <= {"covariates"}
    manual = (Path(__file__).parents[2] / "docs" / "algorithm.md").read_text()
    for name in RECIPES:
        data, state = one_draw(own := case(name))
        require_declared((data, state))
        steps = sweep.steps(own.model, data)
        assert len({step.stream for step in steps}) == len(steps)
        assert all(f"| `{step.name}`" in manual for step in steps)


@pytest.mark.parametrize("name", ["hs-mixed", "binomial"])
def test_nothing_is_computed_in_single_precision(name):
    own = case(name)
    traced = jax.make_jaxpr(partial(sweep.sweep, jnp.uint64(0), own.model))(*one_draw(own))
    assert "f32[" not in str(traced)


def test_a_field_without_its_axes_is_refused():
    class Forgetful(NamedTuple):
        slopes: np.ndarray

    with pytest.raises(TypeError, match=r"slopes has shape \(3,\)"):
        require_declared(Forgetful(np.ones(3)))


@dataclass(frozen=True)
class Unweighed(PitmanYorKernel):
    follows_covariates = True


@dataclass(frozen=True)
class Immovable(NormalKernel):
    owner = "shared"


LINES = case("gated-linear").model.terms()


@pytest.mark.parametrize(
    ("name", "parts", "need"),
    [
        (
            "hs-paper",
            {"weights": Unweighed()},
            "missing cell that is modelled needs weights that do not follow",
        ),
        ("hs-paper", {"coefficients": Immovable()}, "collapsed update needs a `move`"),
        ("hs-paper", {"predictors": ((), LINES)}, "response needs terms for each"),
        ("hs-paper", {"predictors": (LINES * 2,)}, "needs terms with different names"),
        ("beta", {"predictors": ((), LINES)}, "Only the mean can have a line"),
    ],
)
def test_parts_that_a_move_cannot_serve_are_refused(name, parts, need):
    with pytest.raises(ValueError, match=need):
        replace(case(name).model, **parts)
