"""Whether a fit reproduces its data, and how sure it would be of each row without that row."""

from typing import NamedTuple

import numpy as np

from dpm_shrink.problem.members import Members
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.likelihood import Conditional
from dpm_shrink.results.predictive.mixture import MOST_DRAWS, pooled_for_prediction

from .importance import leave_one_out_weights

MOST_ROWS = 2000  # enough for a picture


class Check(NamedTuple):
    y: np.ndarray  # of the rows that were checked
    replicates: np.ndarray  # (draw, row)
    pit: np.ndarray  # each row's quantile among its replicates, with the row left out
    density: np.ndarray  # of a binary response's value, with the row left out


@remembered
def check(posterior: Posterior) -> Check:
    """Replicate the responses, and find each one's LOO-PIT by importance weights.

    With subjects, a row is left out along with its subject's other rows.
    """
    table, rng = posterior.table.take(evenly(posterior.rows, MOST_ROWS)), np.random.default_rng(0)
    given = Conditional(posterior.problem, pooled_for_prediction(posterior, MOST_DRAWS), rng)
    row_data, y = table.row_data, table.y
    log_likelihood = given.log_likelihood(table.X, y, row_data)
    replicates = given.replicate(table.X, rng, row_data)
    if row_data.subject is not None:
        log_likelihood = log_likelihood[:, Members(row_data.subject).of_row]
    weights = leave_one_out_weights(log_likelihood)
    if row_data.censored is not None:
        y = _completed(y, row_data.censored, replicates, weights, rng)
    # A tie counts by a uniform share, so that a discrete response's quantiles are uniform too.
    below = (replicates < y) + rng.random(len(y)) * (replicates == y)
    by_row = row_data.subject is None and row_data.weights is None
    density = np.sum(weights * (np.exp(log_likelihood) if by_row else replicates == y), axis=0)
    pit = np.sum(weights * below, axis=0)
    return Check(row_data.per_trial(y), row_data.per_trial(replicates), pit, density)


def _completed(
    y: np.ndarray,
    side: np.ndarray,
    replicates: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A censored response becomes one of its replicates beyond the bound, if it has any."""
    beyond = side * (replicates - y) > 0
    picks = np.argmax(beyond * weights / rng.exponential(size=beyond.shape), axis=0)
    return np.where(beyond.any(axis=0), replicates[picks, np.arange(len(y))], y)
