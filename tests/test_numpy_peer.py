import numpy as np
import pytest
from scipy import stats

from benchmarks.peers import numpy_gibbs
from benchmarks.peers.oracle import oracle_predictions
from dpm_shrink.metrics import ari, l2
from dpm_shrink.simulation import simulate


@pytest.mark.parametrize("p", [20, 60])  # either side of the cluster size
def test_recovers_the_simulation(p):
    sim = simulate(200, p, 4)
    start = np.r_[(sim.labels[:3] + 1) % 4, sim.labels[3:]]
    draws = numpy_gibbs.sample(sim.X, sim.y, start, warmup=400, draws=400, seed=0)
    assert ari(sim.labels, draws.partitions[-1]) == 1
    assert np.abs(np.median(draws.coef, axis=0) - sim.coef).max() < 0.75
    assert 0.6 < draws.sigma.mean() < 1.2
    assert draws.global_scale.shape == (400, 4)


def test_a_sweep_preserves_the_prior():
    """Sweeps from an exact draw of parameters and data leave the parameters' law unchanged."""
    rng, n, p = np.random.default_rng(0), 4, 2

    def statistics(state):
        own = state.labels[0]
        scales = [state.noise, state.alpha, state.overall[own], state.local[own, 0]]
        shrunk = state.coef[own, 1] ** 2 / (state.noise * scales[2] * scales[3])
        return np.arctan([*scales, shrunk, state.coef[own, 0] ** 2 / 100, len(state.overall)])

    changes = []
    for _ in range(3000):
        alpha, noise, labels = rng.gamma(2, 1 / 2), 2 / rng.gamma(2), [0]
        for row in range(1, n):
            labels.append(
                rng.choice(max(labels) + 2, p=np.r_[np.bincount(labels), alpha] / (row + alpha))
            )
        labels, k = np.array(labels), max(labels) + 1
        local, overall = rng.standard_cauchy((k, p)) ** 2, rng.standard_cauchy(k) ** 2
        coef = rng.normal(0, np.c_[np.full(k, 10), np.sqrt(noise * overall[:, None] * local)])
        variance = 2 / rng.gamma(1, size=(k, p))
        X = rng.normal(rng.normal(0, np.sqrt(variance / 0.1))[labels], np.sqrt(variance[labels]))
        design = np.c_[np.ones(n), X]
        y = rng.normal((design * coef[labels]).sum(axis=1), np.sqrt(noise))
        before = state = numpy_gibbs.State(labels, coef, local, overall, noise, alpha)
        for _ in range(3):
            state = numpy_gibbs.sweep(rng, state, design, np.c_[X, X * X], y)
        changes.append(statistics(state) - statistics(before))
    assert np.abs(stats.ttest_1samp(changes, 0).statistic).max() < 4


def test_the_oracle_has_the_error_of_least_squares():
    sims = [simulate(200, 50, 4, n_test=400, seed=seed) for seed in range(30)]
    errors = [l2(sim.y_test, oracle_predictions(sim)) for sim in sims]
    expected = np.mean((1 + 1 / 50) * 48 / (48 - np.array([5, 4, 3, 2])))
    assert abs(np.mean(errors) - expected) < 4 * stats.sem(errors)


def test_the_oracle_weights_overlapping_clusters():
    sim = simulate(20_000, 1, 2, n_test=50)
    x = sim.X_test[:, 0]
    second = 1 / (1 + np.exp(-2 * (x - 3)))
    np.testing.assert_allclose(oracle_predictions(sim), 10 - 2 * second + 3 * x, atol=0.1)
