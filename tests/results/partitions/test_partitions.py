import tracemalloc

import numpy as np
import pytest
from scipy import stats

from dpm_shrink.metrics import ari
from dpm_shrink.results.partitions import search
from dpm_shrink.results.partitions.classes import likeliest_groups
from dpm_shrink.results.partitions.point import (
    certainty,
    coclustering,
    credible_ball,
    matching_components,
    point_partition,
)

LOSSES = ["vi", "binder"]


def every_partition(n):
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return np.array(found)


def together(labels):
    return labels[..., :, None] == labels[..., None, :]


def direct_loss(candidates, draws, loss):
    """The expected loss of each candidate, from the definitions by pairs of rows."""
    a, b = together(candidates)[:, None], together(draws)
    if loss == "binder":
        return (a != b).mean(axis=(1, 2, 3))
    return np.log2(a.sum(-1) * b.sum(-1) / (a & b).sum(-1) ** 2).mean(axis=(1, 2))


def noisy(rng, truth, count, noise):
    shape = (count, len(truth))
    strays = rng.integers(truth.max() + 2, size=shape, dtype=np.int8)
    return np.where(rng.random(shape) < noise, strays, truth.astype(np.int8))


def relabel(rng, draws):
    return np.array([rng.permutation(128).astype(np.int8)[draw] for draw in draws])


@pytest.mark.parametrize("loss", LOSSES)
def test_search_matches_brute_force(loss):
    rng, candidates = np.random.default_rng(0), every_partition(7)
    for _ in range(40):
        draws = noisy(rng, rng.integers(3, size=7), rng.integers(2, 12), rng.random())
        if rng.random() < 0.5:
            draws[:, :2] = draws[:, 2:3]  # rows that are always together
        draws = draws[rng.integers(len(draws), size=12)]
        labels = point_partition(draws, loss)
        least = direct_loss(candidates, draws, loss).min()
        assert direct_loss(labels[None], draws, loss)[0] == pytest.approx(least)


@pytest.mark.parametrize("loss", LOSSES)
def test_search_on_a_subset_ends_at_an_optimum_of_all_draws(loss, monkeypatch):
    monkeypatch.setattr(search, "FEW_LABELS", 1)
    rng = np.random.default_rng(1)
    draws = noisy(rng, np.arange(24) % 3, 150, np.linspace(0, 1, 24))
    labels = point_partition(draws, loss)
    options = range(labels.max() + 2)
    moves = [np.where(np.arange(24) == row, k, labels) for row in range(24) for k in options]
    merges = [np.where(labels == j, k, labels) for j in options for k in range(j)]
    least = direct_loss(np.array(moves + merges), draws, loss).min()
    assert direct_loss(labels[None], draws, loss)[0] == pytest.approx(least)


def test_a_long_table_is_recovered_in_little_memory():
    rng = np.random.default_rng(2)
    truth = rng.integers(5, size=20_000)
    draws = noisy(rng, truth, 60, 0.1)
    tracemalloc.start()
    labels = point_partition(draws)
    sure = certainty(labels, draws)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ari(labels, truth) == 1
    assert sure.mean() == pytest.approx((draws == truth).mean())
    assert peak < len(truth) ** 2 / 4


def test_clusters_are_numbered_by_size_then_first_row():
    assert point_partition(np.array([[7, 3, 3, 99, 5, 5, 5]])).tolist() == [2, 1, 1, 3, 0, 0, 0]
    assert point_partition(np.array([[4], [2]])).tolist() == [0]
    for n in (127, 128, 129):
        assert point_partition(np.arange(n)[None, ::-1]).tolist() == list(range(n))


def test_summaries_ignore_labels():
    rng = np.random.default_rng(3)
    draws = noisy(rng, np.arange(20) % 5, 40, 0.5)
    shuffled = relabel(rng, draws)
    labels = point_partition(draws, "binder")
    np.testing.assert_array_equal(point_partition(shuffled, "binder"), labels)
    np.testing.assert_array_equal(point_partition(shuffled), point_partition(draws))
    np.testing.assert_array_equal(certainty(labels, shuffled), certainty(labels, draws))
    balls = [vars(credible_ball(labels, sample)) for sample in (draws, shuffled)]
    np.testing.assert_equal(*balls)


def test_coclustering_is_the_share_of_draws_together():
    rng = np.random.default_rng(4)
    draws = noisy(rng, np.arange(9) % 2, 400, 0.1)[:, [0, 1, 2, 0, 3, 4, 5, 6, 7, 8, 1]]
    np.testing.assert_allclose(coclustering(draws), together(draws).mean(axis=0))


def test_matching_takes_the_majority_then_the_earliest_row():
    labels = np.array([0, 0, 0, 1, 1])
    draws = np.array([[5, 2, 2, 9, 1], [3, 3, 3, 3, 3], [2, 1, 0, 0, 4], [5, 2, 2, 9, 1]])
    assert matching_components(labels, draws).tolist() == [[2, 9], [3, 3], [2, 0], [2, 9]]
    assert certainty(labels, draws).tolist() == [0.5, 0.75, 0.75, 1, 0.25]


def test_variation_of_information_with_many_clusters():
    a, b = np.random.default_rng(5).integers(300, size=(2, 500))
    entropies = [stats.entropy(np.bincount(x), base=2) for x in (a, b, a * 300 + b)]
    assert credible_ball(a, b[None]).radius == pytest.approx(np.dot(entropies, [-1, -1, 2]))


def test_credible_ball():
    centre, merged, split = np.repeat([0, 1], 3), [0] * 6, [1, 1, 2, 0, 0, 0]
    draws = np.array([centre] * 14 + [split] * 3 + [merged] * 2 + [list(range(6))])
    ball = credible_ball(centre, draws, 0.95)
    assert ball.radius == pytest.approx(1)
    assert ball.horizontal.tolist() == ball.upper.tolist() == [merged]
    assert ball.lower.tolist() == [split]
    assert credible_ball(centre, draws, 0.7).radius == 0
    assert credible_ball(centre, draws, 1).radius == pytest.approx(np.log2(3))
    tied = credible_ball(centre, np.array([split, [0, 0, 0, 1, 1, 2]]))
    assert len(tied.horizontal) == 2


def test_groups_that_overlap_are_kept_where_the_least_loss_would_merge_them():
    rng = np.random.default_rng(6)
    chances = np.repeat([0.25, 0.75], [60, 40])
    draws = (rng.random((300, 100)) < chances) ^ (np.arange(300)[:, None] % 90 > 60)
    assert not point_partition(1 * draws).any()
    assert likeliest_groups(1 * draws).tolist() == list(chances > 0.5)
