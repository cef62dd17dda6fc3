import numpy as np
import pytest
from scipy.stats import norm

from dpm_shrink.results.diagnostics.importance import leave_one_out_weights

pytestmark = pytest.mark.arviz


def test_they_give_a_normal_means_posterior_without_the_row():
    y = np.array([-2.0, -0.5, 0, 0, 0.2, 0.3, 0.5, 1.5])
    means = np.random.default_rng(0).normal(y.mean(), len(y) ** -0.5, (4000, 1))
    weights = leave_one_out_weights(log_likelihood := norm.logpdf(y, means))
    np.testing.assert_allclose((weights * means).sum(0), (y.sum() - y) / (len(y) - 1), atol=0.03)
    raw = np.exp(-log_likelihood)
    assert not np.allclose(weights, raw / raw.sum(0))


@pytest.mark.parametrize("draws", [1, 2, 10, 400])
def test_few_draws_ties_and_impossible_rows(draws):
    log_likelihood = np.zeros((draws, 2))
    log_likelihood[0, 1] = -np.inf
    weights = leave_one_out_weights(log_likelihood)
    np.testing.assert_allclose(weights[:, 0], 1 / draws)
    assert weights[:, 1].argmax() == 0 and weights[:, 1].sum() == pytest.approx(1)
