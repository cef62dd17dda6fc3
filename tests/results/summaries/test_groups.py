"""Differences between groups and their wording, on made-up draws."""

import numpy as np
import pandas as pd
import pytest
from made_up import fit_of, problem_of, records_of

from dpm_shrink.results.summaries.differences import apart

ROWS, RNG = np.arange(300), np.random.default_rng(0)
FRAME = pd.DataFrame({"a": np.linspace(100, 130, 300), "b": 5 * RNG.normal(size=300)})
FRAME = FRAME.assign(flag=ROWS >= 200, y=10 * RNG.normal(size=300))
ONE, TWO = 0 * ROWS, 1 * (ROWS >= 200)
UNIT = FRAME.y.std(ddof=0)


def fit_with(partitions, second=(0, 0, 0, 0), noise=1.0, model="gated-hs"):
    """Clusters after the first have the coefficients `second`, and `noise` times its scale."""
    problem, rng = problem_of(model, FRAME), np.random.default_rng(1)
    if np.ndim(partitions) == 1:
        partitions = np.tile(partitions, (2, 100, 1))
    centres = np.array([np.zeros(4), *[second] * 4], float)
    records = [records_of(problem, chain, rng, centres, 0.02) for chain in partitions]
    for chain in records:
        chain.per_cluster["noise"] *= noise**2
        chain.per_cluster["noise"][chain.first] /= noise**2
    return fit_of(problem, records)


def words(fit):
    return " ".join(fit.summary().split())


def test_differences_are_in_the_users_units():
    fit = fit_with(TWO, (0, 0, 1, 0))
    table, coef = fit.differences(prob=0.8), fit.idata.posterior.coef.to_numpy()
    assert list(table) == ["cluster", "other", "feature", "median", "lower", "upper", "selected"]
    points = np.quantile(coef[:, :, 0] - coef[:, :, 1], [0.5, 0.1, 0.9], axis=(0, 1))
    np.testing.assert_allclose(table[["median", "lower", "upper"]].T, points)
    assert table["median"][1] == pytest.approx(-UNIT / FRAME.b.std(ddof=0), rel=0.02)
    assert list(table.feature[table.selected]) == ["b"]
    assert "The data show 2 groups." in words(fit) and "0 and 1 differ in slopes" in words(fit)
    assert f"its slope is {-table['median'][1]:#.3g} lower for b" in words(fit)
    assert "differ in slopes" in fit._repr_html_()


@pytest.mark.parametrize("model", ["hs-linear", "hs-dpm", "gated-hs"])
def test_one_cluster_has_no_differences(model):
    fit = fit_with(ONE, model=model)
    pd.testing.assert_frame_equal(fit.differences(), fit_with(TWO).differences()[:0])
    assert ("The data show no groups" in words(fit)) == (model != "hs-linear")
    assert [one.share for one in fit.groupings()] == [1]


def test_many_comparisons_make_few_false_claims():
    """Each estimate is off by its posterior sd, as it is without any shrinkage."""
    problem, rng, claims = (
        problem_of("n-dpm", (RNG.normal(size=(90, 12)), FRAME.y[:90].values)),
        RNG,
        0,
    )
    partitions = np.tile(ROWS[:90] % 3, (1, 200, 1))
    for _ in range(30):
        centres = rng.normal(size=(3, 13))
        fit = fit_of(problem, [records_of(problem, partitions[0], rng, centres, 1.0)])
        claims += fit.differences().selected.sum()
    assert claims <= 8  # 90% intervals would make 108


def test_what_is_never_selected():
    handful = fit_with(1 * (ROWS % 37 == 0), (0, 3, 3, 0))
    assert not handful.differences().selected.any() and "too small to compare" in words(handful)
    assert not fit_with(TWO, (0, 0, 0, 3)).differences().selected.any()  # constant in each
    partitions = np.tile(TWO, (2, 100, 1))
    partitions[:, ::8] = 0
    merged = fit_with(partitions, (0, 0, 1, 0))
    row = merged.differences().iloc[1]
    assert row["median"] < -1 and row.upper == 0 and not row.selected
    assert "are one cluster in 13% of the draws" in words(merged)


def test_levels_are_compared_at_the_border():
    border = (FRAME.a[199:201].mean() - FRAME.a.mean()) / FRAME.a.std(ddof=0)
    for jump in (0, 1):
        fit = fit_with(TWO, (jump - 0.5 * border, 0.5, 0, 0))
        for chain in fit._posterior.draws:
            chain.every.per_cluster["stick"][:] = [0, 1] * 100
            chain.every.per_draw["gates"][:] = [50, 0, 0, 0]
            chain.every.per_draw["gates"][:, 0] = [20 * border, -20, 0, 0]
        level = apart(fit._posterior, 0, 1).level
        assert level.median == pytest.approx(-jump * UNIT, abs=0.05 * UNIT)
        assert level.selected == jump == ("differ in slopes and level" in words(fit))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"second": (1, 0, 0, 0)}, "differ only in level. In cluster 0, its level is"),
        ({"noise": 4}, "differ only in noise. In cluster 0, its noise is 0.2"),
        ({}, "show no clear difference in slopes, level or noise."),
        ({"model": "hs-dpm"}, "they may differ only in their covariates."),
    ],
)
def test_groups_with_the_same_slopes(options, said):
    assert said in words(fit_with(1 * (ROWS % 3 == 0), **options))


def test_specks_are_stray_rows():
    fit = fit_with(1 * (ROWS < 5), (3, 3, 3, 0))
    assert "The data show no groups" in words(fit)
    assert "5 stray rows, in 1 tiny cluster" in words(fit)
