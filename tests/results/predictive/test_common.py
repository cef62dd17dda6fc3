"""Common terms and resampled cells, against direct calculations on made-up draws."""

import numpy as np
import pandas as pd
import pytest
from made_up import fit_of, made_up_fit, mixed_table, problem_of, records_of, small_fit
from scipy import stats
from slow_predictive import smooth, terms

from dpm_shrink import Prior
from dpm_shrink.results.inference_data import groups
from dpm_shrink.results.predictive.terms import FILLS

TRAIN, GAPPY = mixed_table(missing=True), mixed_table(9, seed=5, missing=True)


def fills_of(fit, rows):
    problem = fit._posterior.problem
    X = problem.table.schema.encode(rows)[0]
    return problem.donors.fills(problem.scaling.design(X), problem.missing(X), FILLS)


def edited(problem, partitions, edit):
    """A fit whose chains' records `edit(records, chain, rng)` has changed."""
    rng = np.random.default_rng(0)
    records = [records_of(problem, chain, rng, spread=0.01) for chain in partitions]
    for chain, stored in enumerate(records):
        edit(stored, chain, rng)
    return fit_of(problem, records)


@pytest.mark.parametrize("training_has_gaps", [False, True])
def test_rows_with_missing_cells_against_the_formulas(training_has_gaps):
    fit, new = small_fit("additive-hs", training_has_gaps, draws=20), GAPPY.iloc[[0, 3, 4, 7]]
    mean, density = fit.predict(new), fit.log_density(new, new.y)
    bounds, fills = fit.predict_interval(new), fills_of(fit, new)
    for i, (_, row) in enumerate(new.iterrows()):
        *numbers, _, df = zip(*terms(fit, TRAIN, row, fills[:, i]), strict=True)
        weight, linear, means, scale = map(np.array, numbers)
        assert mean[i] == pytest.approx(weight @ means, rel=1e-9)
        assert np.exp(density[i]) == pytest.approx(weight @ stats.t.pdf(row.y, df, linear, scale))
        below = [weight @ stats.t.cdf(end, df, linear, scale) for end in bounds[i]]
        assert below == pytest.approx([0.05, 0.95], abs=2e-5)


def test_samples_follow_the_predictive():
    fit, new = small_fit("additive-hs", True), GAPPY.iloc[[4]]
    found = terms(fit, TRAIN, new.iloc[0], fills_of(fit, new)[:, 0])
    samples = fit.sample(new, 6000)[:, 0]
    test = stats.kstest(
        samples, lambda y: sum(t.weight * stats.t.cdf(y, t.df, t.linear, t.sd) for t in found)
    )
    assert test.pvalue > 1e-3


def test_pointwise_likelihood_and_df():
    fit = small_fit("additive-hs", True, chains=1, draws=1)
    found, fills = groups(fit._posterior), fills_of(fit, TRAIN)
    for i in (0, 4, 7):
        row = TRAIN.iloc[i]
        each = [t for fill in fills[:, i] for t in terms(fit, TRAIN, row, [fill])]
        density = sum(t.weight * stats.t.pdf(row.y, t.df, t.linear, t.sd) for t in each) / FILLS
        assert found["log_likelihood"].y[0, 0, i] == pytest.approx(np.log(density))
    assert found["posterior"].df.item() == each[0].df


def test_intervals_widen_for_missing_cells_even_of_columns_that_go_together():
    rng = np.random.default_rng(0)
    a, c = rng.normal(size=(2, 400))
    frame = pd.DataFrame({"a": a, "twin": a + 0.05 * rng.normal(size=400), "c": c, "y": a + c})

    def edit(records, chain, rng):
        records.per_cluster["coef"][:] = np.array([0, 1, 0, 1]) / frame.y.std()
        records.per_cluster["noise"][:], records.per_draw["df"][:] = 1e-3, 50

    problem = problem_of("additive-hs", frame, common="linear", groups=1)
    fit = edited(problem, np.zeros((1, 64, 400), int), edit)
    new = pd.DataFrame(0.0, range(4), ["a", "twin", "c"])
    new.loc[[1, 2], "a"], new.loc[2, "twin"], new.loc[3, "c"] = np.nan, np.nan, np.nan
    complete, matched, both, alone = np.ptp(fit.predict_interval(new), axis=1)
    assert complete < 0.2 and complete < matched < 0.6
    assert (both, alone) == pytest.approx((3.3, 3.3), rel=0.25)  # 90% of a standard normal


def test_terms_against_their_functions():
    problem = problem_of("additive-hs", TRAIN, groups=1, common="pairs")
    functions, design = problem.layout.smooth.functions["mean"], problem.design
    curve = (functions.column == 2) * (functions.shape >= 0) * 3.0

    def edit(records, chain, rng):
        records.per_draw["smooth_coef"][:] = curve
        records.per_draw["absent_coef"][:] = 2, 0

    fit = edited(problem, np.zeros((1, 20, 45), int), edit)
    table, unit = fit.terms().set_index(["term", "kind"]), problem.scaling.y_scale
    expected = {
        ("b", "smooth"): np.std([smooth(problem.layout, "mean", curve, x) for x in design]),
        ("a (missing)", "linear"): 2 * TRAIN.a.isna().std(ddof=0),
    }
    for key, value in expected.items():
        assert tuple(table.loc[key]) == (pytest.approx(unit * value), True)
    assert not table.selected["kind (missing)", "linear"]
    assert list(table.query("selected and kind != 'linear'").index) == [("b", "smooth")]
    text = " ".join(fit.summary().split())
    assert "Curves: b (" in text and "Noise scale" in text
    assert "degrees of freedom" in text and "from the values of similar rows" in text
    assert "Curves: b (" in fit._repr_html_()


def test_a_line_is_the_mean_slope_of_the_rows():
    frame, labels = mixed_table(60), 1 * (np.arange(60) >= 45)
    centres = np.zeros((2, 6))
    centres[:, 1], centres[:, 2] = (1, 5), (1, -3)
    partitions = np.tile(labels, (2, 50, 1))
    fit = made_up_fit(problem_of("hs-dpm", frame), partitions, centres=centres, spread=0.01)
    table = fit.terms()
    assert list(table) == ["term", "kind", "size", "selected"] and set(table.kind) == {"linear"}
    assert list(table.term[table.selected]) == ["a"]
    assert table["size"][0] == pytest.approx(2 * frame.y.std(ddof=0), rel=0.01)


@pytest.mark.parametrize("made_up_for", [True, False])
def test_the_mean_response_that_is_checked_includes_the_terms(made_up_for):
    problem = problem_of("hs-linear", TRAIN, common="linear")

    def edit(records, chain, rng):
        records.per_draw["absent_coef"][:] = 10 * chain, 0
        records.per_cluster["coef"][:, 0] -= made_up_for * 10 * chain * TRAIN.a.isna().mean()

    diagnosis = edited(problem, np.zeros((2, 200, 45), int), edit).diagnose()
    assert diagnosis.ok == made_up_for
    assert ("the mean response" in str(diagnosis)) != made_up_for


@pytest.mark.parametrize(
    ("sticks", "cap", "warns"), [(3, None, True), (9, None, False), (9, 3, False)]
)
def test_a_gated_fit_says_when_it_uses_all_its_sticks(sticks, cap, warns):
    problem = problem_of("gated-hs", TRAIN, prior=Prior(gate_sticks=sticks), max_clusters=cap)
    said = str(made_up_fit(problem, np.tile(np.arange(45) % 3, (2, 6, 1))).diagnose())
    assert ("All 3 of the gates' sticks" in said and "additive-hs" in said) == warns
    assert ("max_clusters=3 binds" in said) == bool(cap)
