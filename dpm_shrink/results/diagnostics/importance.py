"""Weights that leave a row out of the posterior, by ArviZ's Pareto-smoothed importance sampling."""

import warnings
from contextlib import suppress
from importlib import import_module

import numpy as np
from scipy.special import logsumexp, softmax

RELIABLE_K = 0.7  # Vehtari et al. (2024), arXiv:1507.02646; less with under 2,200 draws
_EQUAL = 0.01  # the range of log weights that are as good as equal


def require_arviz() -> None:
    """Before a run that will need it, so that a broken install does not cost the draws."""
    try:
        import_module("arviz_stats.base")
    except Exception as error:
        raise ImportError(
            f"This fit needs ArviZ for its checks, and ArviZ does not work here: {error}. "
            "Install it again, with: pip install --force-reinstall arviz-stats"
        ) from error


def leave_one_out_weights(log_likelihood: np.ndarray) -> np.ndarray:
    """(draw, row) weights from a (draw, row) log likelihood. Those of each row sum to 1."""
    return _weights_and_shapes(log_likelihood)[0]


def leave_one_out(
    log_likelihood: np.ndarray, log_scores: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(row,) each one's log density when it is left out, and its Pareto k.

    `log_scores` is what to average, if not the likelihood itself.
    """
    weights, shapes = _weights_and_shapes(log_likelihood)
    return logsumexp(log_likelihood if log_scores is None else log_scores, 0, weights), shapes


def _weights_and_shapes(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(draw, row) weights, and (row,) the Pareto k of each.

    Where no tail can be fitted, a row keeps its raw weights and its k is infinite. That befalls
    the very worst rows, whose few largest weights dwarf the rest. A row whose weights are all but
    equal has no tail either, and its k is 0.
    """
    from arviz_stats.base import array_stats

    log_weights = -np.maximum(log_likelihood.T, -1e300)
    shapes = np.where(np.ptp(log_weights, axis=1) < _EQUAL, 0.0, np.inf)
    with warnings.catch_warnings(action="ignore"):
        for number, row in enumerate(log_weights):
            with suppress(ValueError, IndexError):
                smoothed, shape = array_stats.psislw(-row)  # which takes the log likelihood
                if np.isfinite(shape) and not np.isnan(smoothed).any():
                    row[:], shapes[number] = smoothed, shape
    return softmax(log_weights, axis=1).T, shapes
