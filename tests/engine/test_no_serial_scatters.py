"""An accelerator's program may not call the host, and no scatter in it may repeat an index.

Asked to be repeatable, XLA turns such a scatter into a loop with a turn for each index.
"""

import re
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from runs_support import first_call

from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.problem.intake import read, take_row_data
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.numerics import slots

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
LANES = 2
_SCATTER = re.compile(
    r'"stablehlo.scatter".*?unique_indices = (\w+).*?\}\) : \(tensor<\w+>, tensor<([\dx]*)i\d+>',
    re.S,
)


def posed(model, formula, rows=100, **options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.normal(size=rows) for name in "abz"})
    frame = frame.assign(b=frame["b"].mask(frame["z"] > 1), g=rng.choice([*"pqr"], rows))
    frame = frame.assign(y=rng.poisson(2, rows), id=rng.integers(rows // 5, size=rows))
    row_data = take_row_data(options, formula)
    settings = check_settings(model, **options)
    table = read(settings, frame.assign(w=rng.uniform(1, 3, rows)), formula=formula, **row_data)
    return pose(table, settings)


def serial_scatters(problem):
    """The shapes of their indices, in the program as it is lowered for CUDA."""
    advance, arguments = first_call(problem)
    step = jax.vmap(slots.batched(advance))
    with jax_settings():
        traced = jax.jit(step).trace(*jax.tree.map(lambda x: np.stack([x] * LANES), arguments))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not re.findall(r"custom_call @\w*(?:callback|lapack|cpu)", text)
    found = _SCATTER.findall(text)
    assert len(found) == text.count('"stablehlo.scatter"')
    # One with a single index has nothing to repeat.
    return [shape for unique, shape in found if unique == "false" and set(shape) - {*"1x"}]


def case(*arguments, long=True, **options):
    return pytest.param(arguments, options, id=" ".join(arguments), marks=[pytest.mark.long] * long)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        case("additive-hs", "z ~ a + b + g", long=False, groups=2),
        case("additive-hs", "y ~ a + g + (a | id)", family="poisson", point_mass=0, groups=2),
        case("additive-hs", "y ~ a", family="negbinomial", noise="cluster", weights="w"),
        case("shared-hs-dpm", "z ~ a + b", common="pairs", spread=True),
        case("hs-dpm", "z ~ a + b + g", weights="w", tempering=2),
        case("hs-edp", "z ~ a + b + g + (1 | id)"),
        case("ng-dpm", "y > 1 ~ a + b", family="bernoulli", rows=9000),
        case("shared-hs-dpm", "z ~ a + (1 | id)", family="student"),
        *(case(model, "z ~ a + b") for model in ("n-dpm", "lasso-dpm", "ss-dpm", "hs-linear")),
        case("gated-hs", "Surv(w, y > 1) ~ a"),
    ],
)
def test_there_is_none(arguments, options):
    assert serial_scatters(posed(*arguments, **options)) == []


@pytest.mark.long
def test_one_would_be_found(monkeypatch):
    monkeypatch.setattr("dpm_shrink.samplers.regression.clusters.sum_by_label", jax.ops.segment_sum)
    assert serial_scatters(posed("hs-linear", "y ~ a", family="poisson"))


@pytest.mark.parametrize("shape", [(), (3,), (2, 3)])
def test_the_sums_that_replace_them_are_the_same_and_keep_a_nan_to_itself(shape, x64):
    problem = posed("hs-linear", "z ~ a + (1 | id)")
    data = jax.tree.map(jax.numpy.asarray, problem.data())
    values = np.random.default_rng(0).normal(size=(len(data.y), *shape))
    values[[0, -1]] = np.nan  # in a real row, and in the padding
    labels = np.where(data.real, np.arange(len(values)) % 3, -1)
    for function in (
        partial(subjects.totals, data),
        partial(slots.sum_by_label, labels=labels, capacity=4),
    ):
        found = slots.batched(function)(jax.numpy.asarray(values))
        np.testing.assert_allclose(found, function(values), atol=1e-12)
        assert np.isnan(found).reshape(len(found), -1).any(axis=1).sum() == 1
