import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, mixed_table, problem_of, small_fit, wobbling
from scipy import integrate, stats
from scipy.special import expit, gammaln
from slow_predictive import terms

from dpm_shrink.results.predictive.components import Components
from dpm_shrink.results.predictive.covariates import posterior_of
from dpm_shrink.results.predictive.mixture import predictive as predictive_of

CASES = {
    "urn": {},
    "paper": {"prior": "paper"},
    "discounted, capped": {"discount": 0.4, "max_clusters": 4, "noise": "cluster"},
    "cluster_on": {"cluster_on": ["b", "flag"]},
    "gated": {"model": "gated-hs"},
    "gated on a": {"model": "gated-hs", "cluster_on": ["a"], "max_clusters": 4},
    "linear": {"model": "hs-linear"},
    "additive": {"model": "additive-hs"},
    "urn, common pairs": {"common": "pairs"},
    "one curved, student": {"model": "hs-linear", "common": "smooth", "family": "student"},
}
TRAIN, NEW = mixed_table(), mixed_table(9, seed=5)
GAPPY = mixed_table(9, seed=5, missing=True)


def mean_of_the_near(weight, means, members):
    is_group, span = np.array([len(rows) >= 5 for rows in members]), np.ptp(TRAIN.y)
    tame = (TRAIN.y.min() - span <= means) & (means <= TRAIN.y.max() + span)
    weight, reach = weight * (is_group | tame), is_group * span
    first, third = np.quantile(means, [0.25, 0.75], weights=weight, method="inverted_cdf")
    in_bulk = abs(means - (first + third) / 2) <= 3.5 * (third - first) + 1e-9
    as_seen = (TRAIN.y.min() - reach <= means) & (means <= TRAIN.y.max() + reach)
    return np.average(means, weights=weight * (in_bulk | as_seen))


@pytest.mark.parametrize("case", CASES)
def test_against_the_formulas(case):
    fit, new = small_fit(**CASES[case]), NEW[:3]
    mean, bounds = fit.predict(new), fit.predict_interval(new, 0.8)
    log_density, labels = fit.log_density(new, new.y), fit.labels
    given_x, given_y = fit.membership(new).to_numpy(), fit.membership(new, new.y).to_numpy()
    for i, (_, row) in enumerate(new.iterrows()):
        *numbers, members, df = zip(*terms(fit, TRAIN, row), strict=True)
        weight, linear, means, sd = map(np.array, numbers)
        joint = weight * stats.t.pdf(row.y, df, linear, sd)
        assert mean[i] == pytest.approx(mean_of_the_near(weight, means, members), rel=1e-9)
        assert log_density[i] == pytest.approx(np.log(joint.sum()), rel=1e-9)
        below = [weight @ stats.t.cdf(end, df, linear, sd) for end in bounds[i]]
        assert below == pytest.approx([0.1, 0.9], abs=1e-8 if np.isinf(df[0]) else 2e-5)
        width = labels.max() + 2
        # No draw here merges two clusters, so each component stands for just one.
        held = np.array([np.bincount(labels[m], minlength=width) for m in members])
        likeness = held / np.sqrt(np.bincount(labels, minlength=width) + 1e-9)
        shares = np.eye(width)[np.where(held.any(axis=1), likeness.argmax(axis=1), -1)]
        np.testing.assert_allclose(given_x[i], weight @ shares, atol=1e-10)
        np.testing.assert_allclose(given_y[i], joint @ shares / joint.sum(), atol=1e-10)


@pytest.mark.parametrize("case", ["urn", "cluster_on", "gated"])
def test_mean_with_missing_cells_against_the_formulas(case):
    fit, new = small_fit(**CASES[case]), GAPPY.iloc[[0, 3, 4, 7]]
    expected = [sum(t.weight * t.mean for t in terms(fit, TRAIN, row)) for _, row in new.iterrows()]
    np.testing.assert_allclose(fit.predict(new), expected, rtol=1e-9)


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs", "additive-hs"])
def test_binary_response(model):
    fit = small_fit(model, family="bernoulli")
    chance = fit.predict(NEW)
    slow = [sum(t.weight * expit(t.linear) for t in terms(fit, TRAIN, NEW.iloc[i])) for i in (0, 1)]
    np.testing.assert_allclose(chance[:2], slow, rtol=1e-9)
    np.testing.assert_allclose(np.exp(fit.log_density(NEW, [True] * 9)), chance)
    np.testing.assert_allclose(np.exp(fit.log_density(NEW, [False] * 9)), 1 - chance)
    samples = fit.sample(NEW, 24_000)
    assert set(np.unique(samples)) == {0, 1}
    np.testing.assert_allclose(samples.mean(axis=0), chance, atol=4 * 0.5 / np.sqrt(24_000))
    quantiles = stats.bernoulli.ppf([0.4, 0.6], chance[:, None])
    np.testing.assert_array_equal(fit.predict_interval(NEW, 0.2), quantiles)


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs", "hs-linear"])
@pytest.mark.parametrize("row", [0, 4])
def test_density_intervals_and_samples_agree(model, row):
    fit, new = small_fit(model), GAPPY.iloc[[row]]
    grid = np.linspace(-450, 550, 10_001)
    density = np.exp(fit.log_density(new.iloc[[0] * len(grid)], grid))
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-6)
    ends = fit.predict_interval(new, 0.9)[0]
    assert np.interp(ends, grid, below) == pytest.approx([0.05, 0.95], abs=1e-4)
    samples = fit.sample(new, 12_000)[:, 0]
    assert stats.kstest(samples, lambda y: np.interp(y, grid, below)).pvalue > 1e-3


def test_drawn_covariates_follow_their_predictive():
    fit = small_fit(chains=1, draws=800)
    problem, covariates = fit._posterior.problem, predictive_of(fit._posterior).covariates
    found = posterior_of(problem, Components(fit._posterior.draws[0].detailed(), True))
    scale = np.sqrt(found.squares / found.df * (1 + 1 / found.precision))
    z = (covariates.drawn[:, 1:3] - problem.layout.centre - found.mean) / scale
    assert stats.kstest(stats.t.cdf(z, found.df).ravel(), "uniform").pvalue > 1e-3
    dummies, shares = covariates.drawn[:, 3:], covariates.mean[:, 3:]
    assert dummies[:, :2].sum(axis=1).max() == 1
    for likely in (shares > 0.4, shares < 0.4):
        assert abs(np.mean((dummies - shares)[likely])) < 4 * 0.5 / np.sqrt(likely.sum())


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs", "additive-hs"])
def test_a_row_does_not_depend_on_the_others(model):
    fit = small_fit(model, draws=300)
    new = mixed_table(250, seed=6, missing=True)  # several blocks
    new.iloc[10, 0] = 1e30
    for method in (
        fit.predict,
        fit.predict_interval,
        lambda rows: fit.log_density(rows, rows.y),
        lambda rows: fit.membership(rows, rows.y).to_numpy(),
    ):
        together = method(new)
        assert np.isfinite(together).all()
        for some in ([4], [249, 11, 3, 0], []):
            np.testing.assert_allclose(method(new.iloc[some]), together[some], rtol=1e-8)


def test_products_of_many_columns_neither_overflow_nor_underflow():
    rng, labels = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 400)) * 10.0 ** rng.choice([-3, 20], 400)
    problem = problem_of("hs-dpm", (X, rng.normal(size=30)), prior="paper")
    predictive = predictive_of(made_up_fit(problem, wobbling(labels))._posterior)
    found, design = posterior_of(problem, predictive.components), problem.scaling.design(X[:2])
    width = found.squares * (1 + 1 / found.precision)
    gaps = (design[:, 1:] - problem.layout.centre)[:, None] - found.mean
    expected = gammaln((found.df + 1) / 2) - gammaln(found.df / 2) - np.log(np.pi * width) / 2
    expected = expected - (found.df + 1) / 2 * np.log1p(gaps**2 / width)
    got = predictive.covariates.log_density(design, np.zeros(design.shape, bool))
    np.testing.assert_allclose(got, expected.sum(axis=2), rtol=1e-10)


def test_samples_follow_the_seed_and_differ_between_equal_rows():
    fit, twins = small_fit(), NEW.iloc[[0, 0]]
    samples = fit.sample(twins, 5, seed=1)
    np.testing.assert_array_equal(samples, fit.sample(twins, 5, seed=1))
    assert (samples != fit.sample(twins, 5, seed=2)).all()
    assert (samples[:, 0] != samples[:, 1]).all()
    assert fit.sample(NEW[:0], 5).shape == (5, 0)


def test_a_missing_response_has_no_density_and_does_not_inform_membership():
    fit, y = small_fit(), NEW.y.mask(np.arange(9) == 2)
    np.testing.assert_array_equal(np.isnan(fit.log_density(NEW, y)), y.isna())
    pd.testing.assert_series_equal(fit.membership(NEW, y).iloc[2], fit.membership(NEW).iloc[2])
    assert list(fit.membership(NEW).columns) == [0, 1, 2, "other"]
    assert fit.membership(NEW).index.equals(NEW.index)


def test_clusters_that_a_draw_merges_share_it_by_size():
    labels = np.repeat([0, 1], [60, 40])
    partitions = np.tile(labels, (1, 10, 1))
    partitions[0, :2] = 0
    X, y = 0.01 * np.random.default_rng(0).normal(size=(2, 100))
    fit = made_up_fit(problem_of("hs-dpm", (X + labels, y)), partitions)
    assert fit.membership(np.ones((1, 1)))[0].item() == pytest.approx(0.2 * 0.6, abs=0.02)


def test_both_halves_of_a_split_cluster_count_for_it():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [60, 40])
    X = rng.normal(size=(100, 3)) + 12 * labels[:, None]
    partitions = np.tile(labels, (1, 10, 1))
    partitions[0, :3, :30] = 2
    fit = made_up_fit(problem_of("hs-dpm", (X, rng.normal(size=100))), partitions)
    np.testing.assert_array_equal(fit.labels, labels)
    assert fit.membership(np.zeros((1, 3)))[0].item() > 0.99
