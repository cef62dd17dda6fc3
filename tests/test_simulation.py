import numpy as np
import pytest
from scipy import stats

from dpm_shrink.simulation import simulate


def test_truth_is_the_papers():
    sim = simulate(200, 7, 10, design="paper")
    assert sim.intercept.tolist() == [10, 8, 6, 4, 2, -2, -4, -6, -8, -10]
    assert sim.coef.sum(axis=1).tolist() == [15, 12, 9, 6, 3, -3, -6, -9, -12, -15]
    assert sim.coef[1].tolist() == [3, 3, 3, 3, 0, 0, 0]
    assert sim.means[:, 3].tolist() == list(range(2, 22, 2))
    assert np.ptp(np.bincount(sim.labels)) > 1


def test_balanced_design_has_equal_sizes_and_mirrored_means():
    sim = simulate(205, 7, 10)
    assert set(np.bincount(sim.labels)) == {20, 21}
    assert set(np.bincount(sim.labels_test)) == {10}
    assert sim.means[:, 0].tolist() == [2, 4, 6, 8, 10, -10, -8, -6, -4, -2]
    assert len(set(simulate(clusters=25).means[:, 0])) == 25


@pytest.mark.parametrize("design", ["balanced", "paper"])
def test_rows_follow_the_truth(design):
    sim = simulate(3000, 6, 7, design, n_test=2000)
    for X, y, labels in [(sim.X, sim.y, sim.labels), (sim.X_test, sim.y_test, sim.labels_test)]:
        noise = y - sim.intercept[labels] - (X * sim.coef[labels]).sum(axis=1)
        assert stats.kstest(noise, "norm").pvalue > 1e-3
        assert stats.kstest((X - sim.means[labels]).ravel(), "norm").pvalue > 1e-3
        assert stats.chisquare(np.bincount(labels), sim.weights * len(y)).pvalue > 1e-3


def test_supports_are_cut_to_fit():
    assert simulate(p=2).coef.tolist() == [[3, 3]] * 4
    for p, sizes in [(50, [5, 4, 3, 2]), (10, [2, 3, 3, 2]), (4, [1, 1, 1, 1])]:
        used = simulate(p=p, supports="disjoint").coef != 0
        assert used.sum(axis=1).tolist() == sizes
        assert used.sum(axis=0).max() == 1


def test_training_rows_depend_on_the_seed_and_not_on_the_test_rows():
    np.testing.assert_array_equal(simulate(n_test=0).y, simulate().y)
    assert not np.array_equal(simulate(seed=1).y, simulate().y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must"),
        ({"p": 2.5}, "p must"),
        ({"clusters": True}, "clusters must"),
        ({"n_test": -1}, "n_test must"),
        ({"seed": None}, "seed must"),
        ({"n": 3}, "cannot fill"),
        ({"design": "even"}, "Unknown design"),
        ({"supports": "random"}, "Unknown supports"),
        ({"supports": "disjoint", "p": 3}, "raise p to 4"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options)
