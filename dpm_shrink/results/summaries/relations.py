"""The clusters' means of outside variables, corrected for rows that are assigned wrongly.

If a variable z bears on the response only through the cluster, then E[z | x, y] = Σₖ pₖ μₖ, where
pₖ is a unit's probability of cluster k, and μₖ that cluster's mean. So least squares of z on the
probabilities gives the means. That is the estimator of Bolck, Croon and Hagenaars (2004), with
proportional assignment (Vermunt 2010). It is repeated over the posterior's draws, which carry the
doubt about the mixture, under a Bayesian bootstrap, which carries the sampling error.
"""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.likelihood import Conditional

from .bands import DIFFERENCES, bands
from .profiles import as_numbers, outside_columns, unit_worth

_REPLICATES = 2000  # of the bootstrap
_CELLS = 4_000_000  # bounds draws × units, and replicates × units / 10
_LEAST_UNITS = 3  # expected in a cluster and with a value, for its mean to be stated


def relate(posterior: Posterior, extra: Any, prob: float = 0.9) -> pd.DataFrame:
    if not (columns := outside_columns(posterior, extra)):
        raise ValueError(
            "extra has no column that the fit did not use. For those that it did, see "
            "fit.profiles()."
        )
    names, values = as_numbers(posterior, columns)
    means, is_share = _means(posterior, values), names["level"].notna().to_numpy()
    means[:, is_share] = means[:, is_share].clip(0, 1)
    table = pd.DataFrame({"cluster": range(len(means))}).merge(names, how="cross")
    return table.assign(**bands(means, prob), **bands(means - means[0], prob, DIFFERENCES))


def _means(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    """(cluster, column, replicate) from (unit, column) values. Missing ones are skipped."""
    table, rng, worth = posterior.table, np.random.default_rng(0), unit_worth(posterior)
    draws = posterior.pooled(int(np.clip(_CELLS // posterior.rows, 20, 400)))
    given = Conditional(posterior.problem, draws, rng)
    chances = given.memberships(table.X, table.y, table.row_data, posterior.labels)
    seen = ~np.isnan(values)
    centre = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, values - centre, 0.0)
    patterns, pattern_of = np.unique(seen, axis=1, return_inverse=True)
    count = int(np.clip(10 * _CELLS // posterior.units, 400, _REPLICATES))
    means = np.empty((chances.shape[2], values.shape[1], count))
    ridge = 1e-3 * np.eye(len(means))  # for a cluster that is all but empty in some draw
    for number in range(count):
        design = chances[number % len(chances)]
        weighted = design.T * (worth * rng.exponential(size=len(worth)))
        for kind, pattern in enumerate(patterns.T):
            columns, gram = pattern_of == kind, weighted * pattern @ design + ridge
            means[:, columns, number] = np.linalg.solve(gram, weighted @ centred[:, columns])
    means[chances.mean(axis=0).T @ seen < _LEAST_UNITS] = np.nan
    return centre[:, None] + means[:-1]
