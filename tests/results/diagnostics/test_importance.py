import numpy as np
import pytest
from scipy.stats import norm

from dpm_shrink.results.diagnostics.importance import (
    RELIABLE_K,
    leave_one_out,
    leave_one_out_weights,
)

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


def test_a_row_whose_tail_cannot_be_fitted_is_unreliable_unless_it_has_none():
    normal = np.random.default_rng(0).normal(size=400)
    dwarfed = np.where(np.arange(400) < 2, -5000.0, normal)
    impossible = np.where(np.arange(400) < 1, -np.inf, normal)
    shapes = leave_one_out(np.column_stack([0.1 * normal, 0 * normal, dwarfed, impossible]))[1]
    assert list(shapes <= RELIABLE_K) == [True, True, False, False]
