"""What is said and advised when chains disagree, on made-up draws."""

import numpy as np
import pytest
from made_up import fit_of, made_up_fit, problem_of, records_of

from dpm_shrink.display import report
from dpm_shrink.fitting.auto_draws import longer_run
from dpm_shrink.problem.settings import Settings
from dpm_shrink.results.diagnostics.groupings import findings

ROWS, DRAWS = np.arange(120), 80
DATA = np.random.default_rng(0).normal(size=(120, 2)), np.random.default_rng(1).normal(size=120)
ALIKE = np.tile([0.0, 1, 0], (8, 1))
LONGER = "resume", "Run longer", "warmup"


def sitting(groups):
    return np.tile(ROWS * groups // 120, (DRAWS, 1))


def scattering(groups, share):
    """Further clusters in every draw, each time of other rows."""
    rng = np.random.default_rng(groups)
    return rng.integers(1, groups, (DRAWS, 120)) * (rng.random((DRAWS, 120)) < share)


def fit_with(*chains, model="gated-hs", **options):
    return made_up_fit(problem_of(model, DATA, **options), np.array(chains), centres=ALIKE)


def line_with(*factors, **options):
    """Each chain's noise variance is multiplied by its factors, draw by draw."""
    problem, rng = problem_of("hs-linear", DATA, **options), np.random.default_rng(0)
    records = [records_of(problem, sitting(1), rng, ALIKE, 0.05) for _ in factors]
    for own, factor in zip(records, factors, strict=True):
        own.per_cluster["noise"] *= factor
    return fit_of(problem, records)


def forms(fit):
    """The summary, the notebook form and the report's opening."""
    opening = "".join(report._opening(fit._posterior))
    return [" ".join(text.split()) for text in (fit.summary(), fit._repr_html_(), opening)]


def test_like_means_do_not_excuse_unlike_noise():
    fit = line_with(1, 400)
    said = str(fit.diagnose())
    assert "most on sigma" in said and "cannot be relied on" in said
    assert "predictions" not in said and not any(word in said for word in LONGER)
    assert all("Take this as provisional" in text and "on sigma." in text for text in forms(fit))


def test_chains_that_agree_are_not_provisional():
    fit = fit_with(sitting(1), sitting(1))
    for text in forms(fit):
        assert "The data show no groups" in text and "provisional" not in text
    assert "1 cluster (90% of the draws have 1)" in fit.summary()


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_one_chain_with_overlapping_groups_unsettles_no_groups(model):
    fit = fit_with(sitting(1), sitting(1), scattering(3, 0.4), sitting(1), model=model)
    assert len(fit._posterior.sizes) == 1 and findings(fit._posterior) == []
    for text in forms(fit):
        assert "The data show" not in text and "It is unsettled whether there are groups" in text
        assert "1 in chains 0, 1 and 3; 3 in chain 2" in text
    assert "how many clusters there are" in fit.diagnose().problems[0]


def test_groups_in_every_draw_are_not_no_groups():
    fit = fit_with(scattering(2, 0.2), scattering(2, 0.2)[::-1], model="hs-dpm")
    assert len(fit._posterior.sizes) == 1
    assert "groups. The number of clusters is 2 in every chain." in forms(fit)[0]


def test_chains_that_sit_at_two_numbers_make_no_range():
    fit = fit_with(sitting(3), sitting(6))
    summary, *_ = texts = forms(fit)
    assert all("groups is undecided: 3 in chain 0; 6 in chain 1." in text for text in texts)
    assert "3 to 6" not in summary and "The data show" not in summary
    assert "(the draws differ: 3 in chain 0; 6 in chain 1)" in summary
    assert not any(word in summary for word in LONGER)


def test_chains_that_move_between_two_numbers_make_a_range():
    turns = np.random.default_rng(0).random((2, DRAWS, 1)) < 0.5
    summary = fit_with(*np.where(turns, sitting(3), sitting(6))).summary()
    assert "90% of the draws have 3 to 6" in summary and "undecided" not in summary


def test_a_lone_chain_is_told_by_its_halves():
    chain = np.vstack([sitting(2)[: DRAWS // 2], sitting(4)[DRAWS // 2 :]])
    summary = forms(fit_with(chain))[0]
    assert "2 in the chain's first half; 4 in the chain's second half" in summary
    assert "warmup=4000" in summary


def test_stray_rows_that_only_one_chain_ever_has():
    strays = sitting(2)
    strays[:, 0] = 2
    fit = fit_with(sitting(2), strays)
    assert "(2 in chain 0; 3 in chain 1)" in fit.diagnose().problems[0]
    assert "The data show 2 groups" in fit.summary()


def test_a_short_warm_up_is_worth_lengthening():
    said = str(line_with(1, 400, warmup=50).diagnose())
    assert "try warmup=1000" in said and "resume" not in said


@pytest.mark.parametrize(
    ("factor", "usual_draws", "goes_on"),
    [
        (400, DRAWS, False),
        (np.geomspace(400, 1, DRAWS), DRAWS, True),
        (np.geomspace(400, 4, DRAWS), DRAWS // 2, False),
    ],
    ids=["stuck", "closing in", "far apart after a doubling"],
)
def test_auto_goes_on_exactly_where_that_is_advised(monkeypatch, factor, usual_draws, goes_on):
    monkeypatch.setattr(Settings, "draws", usual_draws)
    fit = line_with(1, factor, draws="auto")
    assert not fit.diagnose().ok
    assert (longer_run(fit._posterior) is not None) == goes_on
    assert ("fit.resume" in str(fit.diagnose())) == goes_on


@pytest.mark.parametrize("count", [0, 1])
def test_a_group_of_zeros_is_not_told_to_run_longer(count):
    y, rng = np.where(ROWS < 70, 1 + ROWS % 9, count), np.random.default_rng(0)
    problem = problem_of("hs-dpm", (DATA[0], y), family="poisson")
    labels = np.tile(1 * (ROWS >= 70), (DRAWS, 1))
    records = [records_of(problem, labels, rng, ALIKE, 0.05) for _ in range(2)]
    for own in records:  # the second cluster's level drifts
        own.per_cluster["coef"][1::2, 0] -= np.linspace(0, 9, DRAWS)
    said = str(fit_of(problem, records).diagnose())
    assert "most on the mean response in cluster 1" in said
    assert ("Cluster 1 has nothing but zeros" in said) == (count == 0) != ("Run longer" in said)
