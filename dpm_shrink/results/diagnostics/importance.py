"""Weights that leave a row out of the posterior, by ArviZ's Pareto-smoothed importance sampling."""

import warnings
from contextlib import suppress

import numpy as np
from scipy.special import softmax


def leave_one_out_weights(log_likelihood: np.ndarray) -> np.ndarray:
    """(draw, row) as is the argument. Each row's sum to 1.

    A row keeps its raw weights if no tail can be fitted: it has few draws, or they are tied.
    """
    log_weights = -np.maximum(log_likelihood.T, -1e300)
    with warnings.catch_warnings(action="ignore"):
        for row in log_weights:
            with suppress(ValueError, IndexError):
                smoothed = _smoothed(row)
                row[:] = row if np.isnan(smoothed).any() else smoothed
    return softmax(log_weights, axis=1).T


def _smoothed(log_weights: np.ndarray) -> np.ndarray:
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.psislw(log_weights)[0]  # type: ignore[attr-defined, unused-ignore]
    from arviz_stats.base import array_stats

    return array_stats.psislw(-log_weights)[0]  # which takes the log likelihood
