import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import made_up_fit, mixed_table, problem_of, relabelled, small_fit, wobbling

from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.fit import Fit
from dpm_shrink.models.weights.gates.logistic import gate_weights
from dpm_shrink.results.inference_data import groups
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.results.summaries.gates import border_slopes

NEW = mixed_table(9, seed=5, missing=True)


def everything(fit):
    return {
        "labels": fit.labels,
        "binder": fit.partition("binder"),
        "clusters": fit.clusters(),
        "coclustering": fit.coclustering(),
        "ball": fit.credible_ball().horizontal,
        "coefficients": fit.coefficients().drop(columns=["feature", "selected"]),
        "predict": fit.predict(NEW),
        "interval": fit.predict_interval(NEW),
        "density": fit.log_density(NEW, NEW.y),
        "sample": fit.sample(NEW, 20),
        "membership": fit.membership(NEW, NEW.y),
    }


def assert_same(first, second):
    for name, values in first.items():
        np.testing.assert_allclose(values, second[name], rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_results_do_not_depend_on_how_draws_label_their_clusters(model):
    fit = small_fit(model, missing=True, draws=30, noise="cluster")
    other = relabelled(fit)
    assert (fit.partitions != other.partitions).any()
    assert_same(everything(fit), everything(other))
    assert fit.summary() == other.summary()
    for name, group in groups(fit._posterior).items():
        xr.testing.assert_allclose(group, groups(other._posterior)[name], rtol=1e-12)


def test_pickling_leaves_out_the_caches():
    fit = small_fit()
    fit.predict(NEW)
    lean, before = len(pickle.dumps(fit)), everything(fit)
    groups(fit._posterior)
    assert len(pickle.dumps(fit)) < 1.1 * lean
    assert_same(before, everything(pickle.loads(pickle.dumps(fit))))


def test_writing_to_results_does_not_reach_the_fit():
    fit = small_fit()
    for values in (*everything(fit).values(), fit.partitions, fit.coefficients()[["median"]]):
        (values.iloc if isinstance(values, pd.DataFrame) else values)[:] = 0
    fit.clusters().index.name = "changed"
    for group in groups(fit._posterior).values():
        for name in list(group.data_vars):
            with pytest.raises(ValueError, match="read-only"):
                group[name].values.flat[0] = 7
            del group[name]
    assert_same(everything(fit), everything(small_fit()))
    assert fit.index.name is None
    for name, group in groups(small_fit()._posterior).items():
        xr.testing.assert_identical(group, groups(fit._posterior)[name])


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
@pytest.mark.parametrize("unit", [1e6, 1e-170, 1e170])
def test_units(model, unit):
    def convert(frame):
        return frame.assign(a=(frame.a + 40) * 1e3, y=(frame.y - 3) * unit)

    fit, new = small_fit(model, draws=30), convert(NEW)
    other = small_fit(model, draws=30, frame=convert(mixed_table()))
    np.testing.assert_allclose(other.predict(new), (fit.predict(NEW) - 3) * unit)
    np.testing.assert_allclose(other.predict_interval(new), (fit.predict_interval(NEW) - 3) * unit)
    density = fit.log_density(NEW, NEW.y) - np.log(unit)
    np.testing.assert_allclose(other.log_density(new, new.y), density)
    old, table = fit.coefficients(), other.coefficients()
    per_x = np.where(old.feature == "a", 1e-3, 1)
    np.testing.assert_allclose(table["upper"], old["upper"] * per_x * unit)
    np.testing.assert_array_equal(table["sn_prob"], old["sn_prob"])
    if model == "gated-hs":
        np.testing.assert_allclose(other.gates()["median"], fit.gates()["median"] * per_x)
    before, after = groups(fit._posterior), groups(other._posterior)
    np.testing.assert_allclose(after["posterior"].sigma, before["posterior"].sigma * unit)
    np.testing.assert_allclose(after["log_likelihood"].y, before["log_likelihood"].y - np.log(unit))
    assert other.diagnose().max_rhat == pytest.approx(fit.diagnose().max_rhat, rel=1e-2)


def test_coefficients_summarise_the_posterior_group():
    fit = small_fit(draws=100)
    draws = groups(fit._posterior)["posterior"].coef.values.reshape(200, -1)
    table = fit.coefficients(0.2, prob=0.5)
    assert " ".join(table) == "cluster feature median lower upper sn_prob selected"
    assert list(table.feature) == 3 * list(fit.features)
    bounds = np.quantile(draws, [0.25, 0.5, 0.75], axis=0).T
    np.testing.assert_allclose(table[["lower", "median", "upper"]], bounds)
    np.testing.assert_allclose(table.sn_prob, np.mean(abs(draws) <= draws.std(axis=0), axis=0))
    np.testing.assert_array_equal(table.selected, table.sn_prob <= 0.2)
    assert 0 < table.selected.sum() < len(table)


def test_a_constant_column_is_never_selected():
    fit = small_fit(draws=100, frame=mixed_table().assign(same=3.0))
    table = fit.coefficients(threshold=1).set_index("feature")
    assert (table.loc["same", ["median", "lower", "upper", "selected"]] == 0).all(axis=None)
    assert table.drop("same").selected.all()
    assert np.isfinite([fit.diagnose().max_rhat, fit.diagnose().min_ess]).all()


def test_border_slopes_are_derivatives_of_the_clusters_weights():
    rng = np.random.default_rng(0)
    gates, design = rng.normal(size=(4, 3)), np.c_[np.ones(50), rng.normal(size=(50, 2))]
    inside = np.array([[0, 1, 0, 1, 0], [0, 0, 0, 0, 1], [1, 1, 1, 1, 1]], float)

    def weights(design):
        return inside[:2] @ gate_weights(gates @ design.T)[1]

    border = np.sum(weights(design) * (1 - weights(design)), axis=1)
    slopes = border_slopes(gates[None], inside.T[None], design)[0]
    for j, step in enumerate(1e-6 * np.eye(3)):
        rise = np.sum(weights(design + step) - weights(design - step), axis=1) / 2e-6
        np.testing.assert_allclose(slopes[:2, j], rise / border, rtol=1e-6)
    assert (slopes[2] == 0).all()


def test_gates_agree_between_chains_that_use_other_sticks():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2)) * [10, 1]
    labels, problem = (X[:, 0] > 3).astype(int), problem_of("gated-hs", (X, rng.normal(size=60)))
    fit = made_up_fit(problem, np.tile(labels, (2, 5, 1)))
    for chain, sticks, sign in zip(fit._posterior.draws, ([0, 1], [5, 2]), (-1, 1), strict=True):
        gates = chain.every.per_draw["gates"]
        chain.every.per_cluster["stick"][:] = np.tile(sticks, 5)
        gates[:] = [-50, 0, 0]
        gates[:, min(sticks)], gates[:, max(sticks)] = [-sign, 4 * sign, 0], [50, 0, 0]
    slope = 4 / X[:, 0].std()
    for end in ("lower", "upper"):
        np.testing.assert_allclose(fit.gates()[end], [-slope, 0, slope, 0], atol=1e-9)
    assert list(fit.gates().selected) == [True, False, True, False]
    assert "More likely with high x0" in fit.summary()


@pytest.fixture(scope="module")
def long_fit():
    """Three large clusters, and one of five rows that are not tracked."""
    rng, rows = np.random.default_rng(0), 30_000
    labels = np.digitize(rng.random(rows), [0.5, 0.8])
    labels[np.setdiff1d(np.arange(rows), tracked_rows(rows))[:5]] = 3
    problem = problem_of("hs-dpm", (rng.normal(size=(rows, 2)), rng.normal(size=rows)))
    partitions = np.array([[rng.permutation(4)[labels] for _ in range(22)] for _ in range(2)])
    fit = made_up_fit(problem, partitions, stride=4)
    for chain in fit._posterior.draws:  # a component's size then says which cluster it is
        chain.every.per_cluster["global_scale"][:] = chain.every.per_cluster["size"]
    return fit, labels


def test_long_table_follows_clusters_through_tracked_rows(long_fit):
    fit, labels = long_fit
    np.testing.assert_array_equal(fit.labels, labels)
    posterior = groups(fit._posterior)["posterior"]
    assert (posterior.global_scale == np.bincount(labels)).all()
    repeats = np.diff(posterior.intercept.values, axis=1) == 0
    assert not repeats[..., :3].any()
    assert (repeats[..., 3] == (np.arange(1, 22) % 4 > 0)).all()
    assert fit.partitions.shape == (2, 6, 30_000)
    assert list(groups(fit._posterior)["log_likelihood"].draw) == [0, 4, 8, 12, 16, 20]
    assert "1 draw in 4" in fit.summary()


def test_long_table_refuses_what_cannot_fit(long_fit, monkeypatch):
    monkeypatch.setattr("dpm_shrink.results.limits.memory_limit", lambda: 8e9)
    with pytest.raises(ValueError, match=r"30,000 rows.*fit\.clusters"):
        long_fit[0].coclustering()
    with pytest.raises(ValueError, match="fewer draws"):
        long_fit[0].sample(np.zeros((1000, 2)), draws=10**10)


def test_prediction_takes_memory_in_blocks():
    fit, new = small_fit(draws=200), mixed_table(4000)
    whole = 8 * len(new) * len(predictive(fit._posterior).components)
    tracemalloc.start()
    fit.log_density(new, new.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole / 2


def test_notes_say_how_missing_cells_are_treated():
    notes = " ".join(small_fit(missing=True, cluster_on=["a"]).notes)
    assert "'a' are sampled" in notes and "'kind' are filled" in notes
    assert small_fit().notes == ()


def test_approximate_fit():
    exact = small_fit(chains=1)
    fit = Fit(exact._posterior.problem, exact._posterior.draws)
    assert fit.approximate and fit.diagnose().ok and np.isnan(fit.diagnose().max_rhat)
    assert "variational" in fit.summary() and "R-hat" not in fit.summary()


def test_summary_is_bounded_and_prints_no_control_characters():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 41))).add_prefix("\x1b[2J\n").iloc[:, 1:]
    problem = problem_of("hs-dpm", frame.assign(y=rng.normal(size=200)))
    text = str(made_up_fit(problem, wobbling(np.arange(200) % 20, draws=30, strays=0)))
    assert "And 8 smaller clusters with 80 rows" in text
    assert "\x1b" not in text and len(text.splitlines()) < 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict_interval(NEW, 90), "prob must be"),
        (lambda fit: fit.predict_interval(NEW, 1), "prob must be"),
        (lambda fit: fit.coefficients("0.5"), "threshold must be"),
        (lambda fit: fit.coefficients(prob=np.nan), "prob must be"),
        (lambda fit: fit.credible_ball(0), "prob must be"),
        (lambda fit: fit.partition("VI"), "Unknown loss"),
        (lambda fit: fit.sample(NEW, 0), "draws must be"),
        (lambda fit: fit.sample(NEW, seed=None), "seed must be"),
        (lambda fit: fit.gates(), "gated-hs"),
        (lambda fit: fit.predict(NEW.assign(b=1e300)), "'b' has a value too far"),
        (lambda fit: fit.log_density(NEW, NEW.y * 1e300), "'y' has a value too far"),
        (lambda fit: fit.log_density(NEW, [1.0, 2.0]), "9"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(small_fit())


@pytest.mark.parametrize("method", ["log_density", "membership"])
def test_responses_in_another_order_than_their_rows_are_refused(method):
    fit, X = small_fit(), mixed_table()[:4]
    y = X.pop("y")[::-1]
    with pytest.raises(ValueError, match="different orders"):
        getattr(fit, method)(X, y)
    assert len(getattr(fit, method)(X.to_numpy(), y)) == 4  # an array has no labels to disagree
