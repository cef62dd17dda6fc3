"""The ways that skip rows of a long table give what the plain ways do, which are shown exact."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from replicates import jit

import dpm_shrink as ds
from dpm_shrink.engine import chains, driver
from dpm_shrink.fit import posterior_of
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import Working
from dpm_shrink.samplers.core.steps import Current, Moves
from dpm_shrink.samplers.numerics import random, slots
from dpm_shrink.samplers.numerics.sorting import sort_rows, true_rows
from dpm_shrink.samplers.regression import cross_products, slope_jump
from dpm_shrink.samplers.regression.prior import RegressionPrior
from dpm_shrink.samplers.weights import allocation
from dpm_shrink.tables.table import prepare

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore")]
ROWS, CAPACITY = slots.LONG, 16


def table(apart=2.0):
    """Clusters that overlap, so that rows move: four large ones, and three of 30 rows."""
    rng = np.random.default_rng(0)
    labels = np.append(rng.integers(4, size=ROWS - 90), np.arange(90) % 3 + 4)
    X = rng.normal(size=(ROWS, 3)) + apart * labels[:, None]
    return X, X[:, 0] * (labels - 2) + 0.1 * X[:, 1] + rng.normal(size=ROWS), labels


def started(name="hs-dpm", **options):
    X, y, labels = table()
    problem = pose(prepare((X, y)), check_settings(name, **options))
    data = jax.tree.map(jnp.asarray, problem.data())
    state = sweep.start(problem.model, data, labels, CAPACITY, 0.5)
    return problem.model, data, jax.tree.map(jnp.asarray, state)


def weighted(data):
    return Working(data.y, 0.5 + random.uniform(random.key(0), data.y.shape))


def grams_of(design, working, labels):
    both = np.column_stack([design, working.target]) * np.sqrt(working.weight)[:, None]
    return np.stack([both[labels == k].T @ both[labels == k] for k in range(CAPACITY)])


@pytest.mark.parametrize(("rows", "kinds"), [(50, 3), (500, 3), (ROWS, 2), (ROWS + 77, 130)])
def test_rows_are_sorted_stably(rows, kinds):
    groups = np.random.default_rng(0).integers(kinds, size=rows)
    found = jit(sort_rows, static_argnums=1)(groups, kinds)
    np.testing.assert_array_equal(found, np.argsort(groups, kind="stable"))


def test_true_rows_come_first():
    assert true_rows(jnp.arange(9) % 4 == 0, 5).tolist() == [0, 4, 8, 9, 9]


def worst_error():
    """Over moves of few rows and of many, lost clusters, and an outlier that comes and goes."""
    _, data, state = started()
    design, working, rng = data.design.at[0, 1].set(1e9), weighted(data), np.random.default_rng(1)
    update = jit(lambda state: cross_products.updated(design, working, state)[0])
    labels, errors, kept = np.array(state.labels), [], 0
    for step in range(60):
        count = 7 if step < 40 else 3
        labels = np.where(labels < 0, -1, labels % count)
        moved = rng.choice(ROWS, 5000 if step == 20 else 40, replace=False)
        labels[moved], labels[0] = rng.integers(count, size=len(moved)), step // 7 % 2
        state = state._replace(labels=jnp.asarray(labels, jnp.int32), count=jnp.int32(count))
        state = state._replace(cross_products=update(state))
        right = grams_of(design, working, labels)
        scale = np.sqrt(np.einsum("kii->ki", right)).clip(1e-9)
        errors.append(
            np.max(abs(state.cross_products.grams - right) / scale[:, None] / scale[:, :, None])
        )
        kept += bool(state.cross_products.wear[2].any())
    assert kept > 50  # nearly all were changed, and not summed afresh
    return max(errors)


def test_those_kept_are_the_clusters_cross_products():
    assert worst_error() < 1e-13


def test_it_would_not_be_if_wear_were_ignored(monkeypatch):
    monkeypatch.setattr(cross_products, "MOST_WEAR", 1e30)
    assert worst_error() > 1e-6


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("n-dpm", {}),
        ("hs-dpm", {"family": "student"}),
        ("hs-dpm", {"common": "linear"}),
        ("hs-dpm", {"tempering": 2}),
    ],
)
def test_none_are_kept_where_more_than_the_labels_change(name, options):
    assert started(name, **options)[2].cross_products is None


@pytest.mark.long
def test_rows_get_the_same_clusters_a_part_at_a_time(monkeypatch):
    model, data, state = started(family="student")
    state = state._replace(covariates=model.covariates.update(random.key(0), data, state))
    data = data._replace(row_data=data.row_data._replace(precisions=weighted(data).weight))
    at = Current(data, state)

    def labels():
        allocate = jit(lambda key: allocation.allocate(key, model, at, Moves())[0].state.labels)
        return np.stack([allocate(random.key(seed)) for seed in range(10)])

    skipping = labels()
    assert ((skipping >= 4) & (skipping != state.labels)).sum() > 20
    with monkeypatch.context() as patch:
        patch.setattr(allocation, "PART", 2 * ROWS)
        with pytest.raises(TypeError, match="slice"):  # so the parts are used
            labels()
    monkeypatch.setattr(slots, "is_long", lambda rows: False)
    np.testing.assert_array_equal(skipping, labels())


@pytest.mark.parametrize("shift", [0.0, 1e7])
def test_the_covariates_sums_come_from_cross_products_unless_digits_would_be_lost(shift):
    X, y, labels = table()
    frame = pd.DataFrame(X.round(1) + shift).add_prefix("x")
    frame["kind"] = np.array(list("abc"))[labels % 3]
    settings = check_settings("hs-dpm", prior=ds.Prior.auto(standardize=False))
    problem = pose(prepare((frame, y)), settings)
    data = jax.tree.map(jnp.asarray, problem.data())
    state = jax.tree.map(jnp.asarray, sweep.start(problem.model, data, labels, CAPACITY, 0.5))
    right = np.stack([data.statistics[state.labels == k].sum(0) for k in range(CAPACITY)])
    marked = partial(jnp.full, right.shape, np.nan)
    assert np.isnan(cross_products.statistic_sums(data, state, marked)).all()  # not yet summed
    kept, _ = cross_products.updated(data.design, Working(data.y, jnp.ones_like(data.y)), state)
    found = cross_products.statistic_sums(data, state._replace(cross_products=kept), marked)
    np.testing.assert_allclose(found, marked() if shift else right, rtol=1e-9, atol=1e-9)


def test_a_slope_jumps_alike_from_rows_and_from_cross_products():
    model, data, state = started()
    working, jumped, prior = weighted(data), 0, RegressionPrior.of_clusters(model, data)
    grams = jnp.asarray(grams_of(data.design, working, np.asarray(state.labels)))
    jump = jit(
        lambda key, state, grams: slope_jump.jump(key, prior, Current(data, state, working), grams)[
            0
        ]
    )
    for seed in range(30):
        plain, quick = (jump(random.key(seed), state, own) for own in (None, grams))
        np.testing.assert_allclose(quick.coef[:7], plain.coef[:7], rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(quick.local.each[:7], plain.local.each[:7], rtol=1e-7)
        jumped += int((plain.coef != state.regressions.coef)[:7].any(axis=1).sum())
        state = state._replace(regressions=plain)
    assert jumped > 100
    stays = jump(random.key(0), state, grams * 1e20)  # a noise that rounding would swamp
    np.testing.assert_array_equal(stays.coef[:7], state.regressions.coef[:7])


@pytest.mark.long
def test_a_long_tables_draws_do_not_depend_on_where_it_stopped(monkeypatch, tmp_path):
    def fit(draws):
        """So few rows move that the cross-products are changed, and not summed afresh."""
        return ds.run_model("hs-dpm", table(apart=3.0)[:2], chains=1, warmup=400, draws=draws)

    whole = posterior_of(fit(40))
    assert whole.chains[0].state.cross_products.wear.any()
    monkeypatch.setattr(driver, "next_step", lambda *_: 3)
    fit(15).save(tmp_path / "fit.nc")
    resumed = posterior_of(ds.load(tmp_path / "fit.nc").resume(draws=25))
    for name, values in whole.draws[0].every.per_cluster.items():
        np.testing.assert_array_equal(values, resumed.draws[0].every.per_cluster[name])
    grown = chains.grown(whole.chains[0]).state
    assert (
        len(grown.cross_products.grams) == grown.capacity
        and (grown.cross_products.labels == -1).all()
    )
