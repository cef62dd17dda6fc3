import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.special import expit, logsumexp

import dpm_shrink as ds
from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.svi import fitting, sites
from dpm_shrink.engine.svi.records import record
from dpm_shrink.fitting import approximation
from dpm_shrink.metrics import ari
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.diagnostics.convergence import ConvergenceWarning
from dpm_shrink.results.summaries import trend
from dpm_shrink.tables.table import prepare

SIM = ds.simulate(20_000, 6, 3)


def svi(name="hs-dpm", data=(SIM.X, SIM.y), **options):
    """A start from 120 rows shares other tests' compilations, and is many sds from the optimum."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(approximation, "SAMPLE", 120)
        return ds.run_model(name, data, method="svi", **{"chains": 2, "draws": 700} | options)


@pytest.fixture(scope="module")
def fit():
    return svi()


def assert_near_large_sample_posterior(coef, design, estimate, weights, clear):
    """Clear slopes escape shrinkage: their sd lies between those with and without the others."""
    information = design.T @ (design * weights[:, None])
    widest = np.sqrt(np.diag(np.linalg.inv(information)))[clear]
    narrowest = np.sqrt(np.diag(np.linalg.inv(information[np.ix_(clear, clear)])))
    draws = coef.reshape(-1, len(clear))[:, clear]
    assert np.all(abs(draws.mean(axis=0) - estimate[clear])[1:] < 0.4 * widest[1:])
    assert np.all((0.85 * narrowest < draws.std(axis=0)) & (draws.std(axis=0) < 1.15 * widest))


def test_finds_the_clusters_and_the_posterior_width(fit):
    assert fit.approximate and fit.diagnose().ok
    assert fit.labels.max() == 2 and ari(SIM.labels, fit.labels) > 0.98
    for k in range(3):
        inside = SIM.labels == k
        design = np.column_stack([np.ones(inside.sum()), SIM.X[inside]])
        estimate = np.linalg.lstsq(design, SIM.y[inside])[0]
        coef = trend.in_units(fit._posterior, np.bincount(fit.labels[inside]).argmax())
        clear = np.append(True, SIM.coef[k] != 0)
        assert_near_large_sample_posterior(coef, design, estimate, np.ones(len(design)), clear)
    sigma, expected_sd = fit._posterior.sigma(), (2 * len(SIM.y)) ** -0.5
    assert abs(sigma.mean() - 1) < 3 * expected_sd
    assert sigma.std() == pytest.approx(expected_sd, rel=0.15)


@pytest.mark.long
def test_binary_regression_agrees_with_maximum_likelihood():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(20_000), rng.normal(size=(20_000, 6))])
    truth = np.array([0.5, 1, -1, 0.5, 0, 0, 0])
    y = (rng.random(len(design)) < expit(design @ truth)).astype(int)
    estimate = truth.copy()
    for _ in range(5):
        chance = expit(design @ estimate)
        weights = chance * (1 - chance)
        estimate += np.linalg.solve(design.T * weights @ design, design.T @ (y - chance))
    found = svi("hs-linear", (design[:, 1:], y), family="bernoulli")
    coef = trend.in_units(found._posterior, 0)
    assert_near_large_sample_posterior(coef, design, estimate, weights, truth != 0)
    assert abs(found.predict(design[:50, 1:]) - expit(design[:50] @ estimate)).max() < 0.02


@pytest.mark.long
def test_a_table_with_one_cluster():
    sim = ds.simulate(20_000, 6, 1)
    found = svi(data=(sim.X, sim.y), draws=100)
    assert found.labels.max() == 0 and found.diagnose().ok
    np.testing.assert_allclose(found.coefficients()["median"], sim.coef[0], atol=4 / 20_000**0.5)
    assert np.isfinite(found.log_density(sim.X_test, sim.y_test)).all()
    assert found._posterior.per_draw("alpha").mean() < 0.5


@pytest.mark.long
def test_gated_groups_beside_a_curve_and_outliers(monkeypatch, tmp_path):
    rng, rows = np.random.default_rng(0), 30_000
    X = pd.DataFrame(rng.normal(size=(rows, 6))).add_prefix("x")
    second = rng.random(rows) < expit(3 * X["x0"])
    y = 2 * X["x1"] + 2 * np.sin(2 * X["x2"]) + second * (3 - 4 * X["x3"]) + rng.standard_t(4, rows)
    monkeypatch.setattr(approximation, "SAMPLE", 500)
    fit = ds.run_model("additive-hs", (X, y), method="svi", chains=2, draws=200)
    assert fit.diagnose().ok and ari(second, fit.labels) > 0.7
    (gap,) = fit.differences().query("selected and abs(median) > 0.1").itertuples()
    error = (4 / rows * 7 / 5) ** 0.5  # of a difference of two slopes, if the labels were known
    assert gap.feature == "x3" and abs(gap.median) == pytest.approx(4, abs=4 * error)
    assert 0.9 < (gap.upper - gap.lower) / (3.29 * error) < 1.4
    assert fit._posterior.per_draw("df").mean() == pytest.approx(4, abs=0.4)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(ds.load(tmp_path / "fit.nc").predict(X[:9]), fit.predict(X[:9]))


def test_draws_have_the_form_that_chains_record(fit):
    short = replace(fit._posterior.problem.settings, method="mcmc", chains=1, warmup=5, draws=1)
    problem = replace(
        fit._posterior.problem,
        table=fit._posterior.problem.table.take(np.arange(120)),
        settings=short,
    )
    exact, ours = Run.start(problem).finish().draws()[0], fit._posterior.draws[1]
    assert ours.stride == 2
    for theirs, mine in ((exact.every, ours.every), (exact.detail, ours.detail)):
        of_moves = {name for name in theirs.per_draw if name.startswith("acceptance.")}
        assert set(mine.per_draw) - {"drift"} == set(theirs.per_draw) - of_moves
        shapes = [{k: v.shape[1:] for k, v in r.per_cluster.items()} for r in (mine, theirs)]
        assert shapes[0] == shapes[1]
    last = ours.detailed().take(np.array([349]))
    labels = last.per_draw["labels"][0]
    statistics = problem.layout.statistics(problem.scaling.design(SIM.X), np)
    np.testing.assert_array_equal(last.per_cluster["size"], np.bincount(labels))
    np.testing.assert_array_equal(
        last.per_draw["tracked_labels"][0], labels[tracked_rows(len(labels))]
    )
    np.testing.assert_allclose(last.per_cluster["x_sums"], np.eye(3)[labels].T @ statistics)


def test_saves_plots_and_reports_but_does_not_resume(tmp_path):
    fit = svi(draws=20)
    fit.save(tmp_path / "fit.nc")
    loaded = ds.load(tmp_path / "fit.nc")
    assert loaded.approximate
    np.testing.assert_array_equal(loaded.predict(SIM.X_test), fit.predict(SIM.X_test))
    np.testing.assert_array_equal(svi(draws=20).predict(SIM.X_test), fit.predict(SIM.X_test))
    loaded.report(tmp_path / "fit.html")
    plt.close("all")
    assert "variational approximation" in (tmp_path / "fit.html").read_text()
    with pytest.raises(ValueError, match="approximate"):
        loaded.resume(10)


@pytest.mark.long
def test_fits_that_trace_at_once_do_not_disturb_each_other(monkeypatch, compiled_anew):
    monkeypatch.setattr(approximation, "SAMPLE", 120)
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 1)
    options = {"method": "svi", "chains": 1, "draws": 5}
    with pytest.warns(ConvergenceWarning), ThreadPoolExecutor(2) as pool:
        together = ds.fit_many("hs-dpm", [(SIM.X, SIM.y)] * 2, pool, **options)
        alone = svi(seed=1, chains=1, draws=5)
    assert isinstance(together[0], ds.Fit)
    np.testing.assert_array_equal(together[1].predict(SIM.X_test), alone.predict(SIM.X_test))


def test_says_when_it_has_not_settled(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning, match="had not settled"):
        assert not svi(draws=5).diagnose().ok


def test_a_nan_is_an_error(monkeypatch):
    frame_at = fitting.frame_at
    monkeypatch.setattr(fitting, "frame_at", lambda *given, reach: frame_at(*given, np.nan))
    with pytest.raises(FloatingPointError, match="not finite"):
        svi(draws=5)


@pytest.mark.parametrize("name", ["ng-dpm", "gated-hs"])
def test_other_models_are_refused(name):
    with pytest.raises(ValueError, match=f"not {name}"):
        svi(name, "no such file.csv")


@pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
def test_missing_cells_are_refused(monkeypatch):
    monkeypatch.setattr(approximation, "Run", None)
    X = pd.DataFrame(SIM.X.copy()).add_prefix("x")
    X.loc[5, "x2"] = np.nan
    with pytest.raises(ValueError, match=r"missing cells of .x2"):
        svi(data=(X, SIM.y))


def made_up(name, draws, **options):
    """A table with a category, and values for three components from the prior's neighbourhood."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=60), "kind": rng.choice(list("uvw"), 60)})
    y = rng.integers(2, size=60) if options.get("family") == "bernoulli" else rng.normal(size=60)
    settings = check_settings(name, method="svi", chains=1, draws=draws, **options)
    problem = pose(prepare((X, y), family=settings.read_as), settings)
    mixture, rows = fitting.program_of(problem)
    values = {"coef": rng.normal(size=(3, 4))}
    if mixture.terms():
        values["common_coef"] = rng.normal(size=(1, 4))

    def between_0_and_1(site):
        if site["type"] == "sample" and not site["is_observed"]:
            return values.setdefault(site["name"], rng.uniform(0.3, 0.7, site["fn"].shape()))

    program = partial(mixture, *rows[:4], 3, sum_out_labels=True)
    regressions = sites.as_sites(values)
    fixed = handlers.block(handlers.substitute(program, regressions), hide=[*regressions])
    jax.eval_shape(handlers.substitute(fixed, substitute_fn=between_0_and_1))
    return problem, mixture, jax.device_put(rows), values


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("shared-hs-dpm", {"noise": "cluster", "discount": 0.2, "family": "student"}),
        ("hs-dpm", {"family": "bernoulli", "cluster_on": ["kind"]}),
        ("hs-dpm", {"common": "linear"}),
    ],
)
def test_labels_follow_the_program(x64, name, options):
    _, mixture, rows, values = made_up(name, 1, **options)

    @jax.jit
    def both(values):
        arguments = (*rows[:4], 3), {"sum_out_labels": True}
        total, trace = log_density(mixture, *arguments, sites.as_sites(values))
        return total, trace["rows"]["fn"].log_factor, sites.score(mixture, rows, values).log_joint

    total, by_row, log_joint = both(values)
    assert np.isfinite(total)
    np.testing.assert_allclose(logsumexp(log_joint, axis=0), by_row, 1e-10)
    draws = {name: np.stack([value] * 200) for name, value in values.items()}
    evenly = np.linspace(np.full(60, 0.0025), 0.9975, 200)
    labels = jax.jit(sites.labels_at, static_argnums=0)(mixture, rows, np.arange(60), draws, evenly)
    shares = np.eye(3)[np.asarray(labels, int)].mean(axis=0).T
    np.testing.assert_allclose(shares, np.exp(log_joint - by_row), atol=1 / 200)


def test_a_round_factorises_no_batch_of_matrices(x64):
    """Which can deadlock jaxlib's thread pool."""
    problem, mixture, rows, values = made_up("hs-dpm", 1)
    frame = fitting.frame_at(problem, values, np.ones(3), 1.0)
    given = rows, 0, frame, frame.width | {"coef": np.zeros(3)}
    text = jax.jit(partial(fitting.one_round, mixture)).lower(*given).as_text()
    operands = re.findall(r"custom_call @lapack_.* : \(tensor<((?:\d+x)+)", text)
    assert {shape.count("x") for shape in operands} == {2}


def test_an_empty_component_is_left_out_of_a_draw(x64):
    problem, mixture, rows, values = made_up("hs-dpm", 2)
    draws = {name: np.stack([value] * 2) for name, value in values.items()}
    draws["sticks"][1, 0] = 1e-30
    extra = {"expected": draws, "new_coef": np.ones((2, 4)), "noise": np.ones((2, 3))}
    extra |= {"new_noise": np.ones(2), "drift": np.zeros(2)}

    def call(function, *given):
        return jax.jit(function, static_argnums=0)(mixture, rows, *given)

    (chain,) = record(problem, call, draws, extra, np.random.default_rng(0))
    assert chain.every.per_draw["count"].tolist() == [3, 2]
    np.testing.assert_array_equal(chain.every.per_cluster["coef"][3:], draws["coef"][1, 1:])
    sizes = np.bincount(chain.detail.per_draw["labels"][1])
    np.testing.assert_array_equal(chain.every.per_cluster["size"][3:], sizes)


@pytest.mark.long
def test_clusters_beside_a_common_curve_and_outliers(monkeypatch):
    rng, rows = np.random.default_rng(0), 20_000
    X, second = pd.DataFrame(rng.normal(size=(rows, 3))).add_prefix("x"), rng.random(rows) < 0.35
    X["x0"] += 8 * second
    mean = 2 * np.sin(2 * X["x1"]) + second * (3 - 4 * X["x2"])
    monkeypatch.setattr(approximation, "SAMPLE", 500)
    options = {"common": "smooth", "family": "student", "chains": 1, "draws": 200}
    fit = ds.run_model("hs-dpm", (X, mean + rng.standard_t(4, rows)), method="svi", **options)
    assert ari(second, fit.labels) > 0.99
    assert np.median(abs(fit.predict(X[:500]) - mean[:500])) < 0.15
    assert fit._posterior.per_draw("df").mean() == pytest.approx(4, abs=0.4)


@pytest.mark.long
def test_a_table_without_curves_is_fitted_by_a_model_that_may_have_them():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 6))
    fit = svi("additive-hs", (X, 2 * X[:, 0] + rng.normal(size=2000)))
    assert fit.evidence().verdict == "none"
    assert fit.terms().query("kind != 'linear'")["size"].max() < 0.06
    assert fit.coefficients()["median"].iloc[0] == pytest.approx(2, abs=0.1)
