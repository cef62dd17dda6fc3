"""Rival groupings and what is said of them, on made-up draws."""

import numpy as np
import pytest
from made_up import made_up_fit, problem_of, wobbling

ROWS, RNG = np.arange(300), np.random.default_rng(0)
DATA = RNG.normal(size=(300, 2)), RNG.normal(size=300)
TWO, THREE = 1 * (ROWS >= 200), np.digitize(ROWS, [110, 200])


def chains(*each, strays=3):
    return np.concatenate([wobbling(one, 1, 40, strays, seed) for seed, one in enumerate(each)])


def fit_with(partitions):
    return made_up_fit(problem_of("gated-hs", DATA), partitions, centres=np.zeros((5, 3)))


def words(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize(
    "partitions",
    [
        chains(THREE, THREE, strays=0),
        chains(THREE, THREE, strays=70),
        chains(THREE, np.digitize(ROWS, [120, 200])),
    ],
    ids=["one partition", "many doubtful rows", "a border that differs by a few rows"],
)
def test_doubtful_rows_make_no_second_grouping(partitions):
    fit = fit_with(partitions)
    (only,) = fit.groupings()
    np.testing.assert_array_equal(only.labels, fit.labels)
    assert (only.share, only.chains, only.distance) == (1, (0, 1), 0)


def test_chains_that_settle_apart_give_shares_that_are_no_probabilities():
    fit = fit_with(chains(THREE, TWO, THREE, THREE))
    first, second = fit.groupings()
    assert (first.share, first.chains, second.share, second.chains) == (0.75, (0, 2, 3), 0.25, (1,))
    np.testing.assert_array_equal(first.labels, fit.labels)
    np.testing.assert_array_equal(second.labels, TWO)
    assert second.distance == pytest.approx(-2 / 3 * (0.55 * np.log2(0.55) + 0.45 * np.log2(0.45)))
    assert "3 groups in 75%; 2 groups in 25%. The shares are not probabilities" in words(fit)
    first.labels[:] = 9
    assert fit.labels.max() == fit.groupings()[0].labels.max() == 2


def test_chains_that_agree_on_two_groupings_do_not_claim_the_commoner():
    partitions = chains(THREE, THREE)
    partitions[:, ::5] = TWO
    fit = fit_with(partitions)
    assert [(one.share, one.crossed) for one in fit.groupings()] == [(0.8, True), (0.2, True)]
    assert "belong together" not in str(fit.diagnose()) and "The data show" not in words(fit)
    assert "the shares are rough probabilities" in words(fit)
