"""What is said and advised when chains disagree, on made-up draws."""

import numpy as np
import pytest
from made_up import fit_of, made_up_fit, problem_of, records_of

from dpm_shrink.fitting.auto_draws import longer_run
from dpm_shrink.problem.settings import Settings

ROWS, DRAWS = np.arange(120), 80
DATA = np.random.default_rng(0).normal(size=(120, 2)), np.random.default_rng(1).normal(size=120)
ALIKE = np.tile([0.0, 1, 0], (8, 1))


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
    for chain, factor in zip(records, factors, strict=True):
        chain.per_cluster["noise"] *= factor
    return fit_of(problem, records)


def words(fit):
    return " ".join(fit.summary().split())


def test_a_failed_check_is_said_once_and_before_the_estimates():
    text = words(line_with(1, 400))
    assert text.count("disagree") == text.count("most on sigma") == 1
    assert text.index("provisional") < text.index("cannot be relied on") < text.index("Noise sd")


def test_chains_that_agree_are_not_provisional():
    text = words(fit_with(sitting(1), sitting(1)))
    assert "The data show no groups" in text and "provisional" not in text
    assert text.index("Noise sd") < text.index("The chains agree.")


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_one_chain_with_overlapping_groups_unsettles_no_groups(model):
    """Neither the parameters nor the distances between partitions show it."""
    fit = fit_with(sitting(1), sitting(1), scattering(3, 0.4), sitting(1), model=model)
    assert len(fit._posterior.sizes) == 1 and fit.diagnose().max_rhat < 1.05
    assert "The data show" not in words(fit) and "The groups are undecided" in words(fit)
    said = "The chains disagree on how many groups there are (in turn, 1, 1, 3 and 1)."
    assert fit.diagnose().problems[0] == said


def test_groups_in_every_draw_are_not_no_groups():
    fit = fit_with(scattering(2, 0.2), scattering(2, 0.2)[::-1], model="hs-dpm")
    assert len(fit._posterior.sizes) == 1 and "The data show" not in words(fit)
    assert "In 90% of the draws the number of groups is 2." in words(fit)


def test_chains_that_sit_at_two_numbers_make_no_range():
    text = words(fit_with(sitting(3), sitting(6)))
    assert text.count("in turn, 3 and 6") == 1
    assert "3 to 6" not in text and "The data show" not in text


def test_chains_that_move_between_two_numbers_make_a_range():
    turns = np.random.default_rng(0).random((2, DRAWS, 1)) < 0.5
    text = words(fit_with(*np.where(turns, sitting(3), sitting(6))))
    assert "number of groups is 3 to 6" in text and "how many groups" not in text


def test_a_lone_chain_is_told_by_its_halves():
    text = words(fit_with(np.vstack([sitting(2)[: DRAWS // 2], sitting(4)[DRAWS // 2 :]])))
    assert (
        "two halves of the chain disagree" in text
        and "in turn, 2 and 4" in text
        and "warmup=4000" in text
    )


@pytest.mark.parametrize(
    ("factor", "usual_draws", "goes_on"),
    [(400, DRAWS, True), (400, DRAWS // 2, False), (1.3, DRAWS // 2, True)],
    ids=["far apart at first", "far apart after a doubling", "close after a doubling"],
)
def test_auto_goes_on_exactly_where_that_is_advised(monkeypatch, factor, usual_draws, goes_on):
    monkeypatch.setattr(Settings, "draws", usual_draws)
    fit = line_with(1, factor, draws="auto")
    assert not fit.diagnose().ok
    assert (longer_run(fit._posterior) is not None) == goes_on
    assert ("fit.resume" in str(fit.diagnose())) == goes_on
