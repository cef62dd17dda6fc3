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
from dpm_shrink.support.checks import share

from .profiles import lines_of, outside_columns, unit_values, unit_worth

_REPLICATES, _CELLS = (
    2000,
    4_000_000,
)  # the latter bounds draws × units, and replicates × units / 10
_LEAST_UNITS = 3  # expected in a cluster and with a value, for its mean to be stated
_BANDS = "median", "lower", "upper"
_DIFFERENCES = "difference", "difference_lower", "difference_upper"


def relate(posterior: Posterior, extra: Any, prob: float = 0.9) -> pd.DataFrame:
    tail = (1 - share("prob", prob)) / 2
    lines = [line for column in outside_columns(posterior, extra) for line in lines_of(column)]
    if not lines:
        raise ValueError(
            "extra has no column that the fit did not use. For those that it did, see "
            "fit.profiles()."
        )
    names, levels, columns = zip(*lines, strict=True)
    means = _means(posterior, unit_values(posterior, columns))
    is_share = np.array([level is not None for level in levels])
    means[..., is_share] = means[..., is_share].clip(0, 1)
    clusters, points = means.shape[1], [0.5, tail, 1 - tail]
    found = {"cluster": np.repeat(np.arange(clusters), len(lines))}
    found |= {"column": np.tile(names, clusters), "level": np.tile(np.array(levels), clusters)}
    for titles, draws in ((_BANDS, means), (_DIFFERENCES, means - means[:, :1])):
        found |= dict(zip(titles, np.quantile(draws, points, axis=0).reshape(3, -1), strict=True))
    return pd.DataFrame(found)


def _means(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    """(replicate, cluster, column) from (unit, column) values. Missing ones are skipped."""
    table, rng, worth = posterior.table, np.random.default_rng(0), unit_worth(posterior)
    draws = posterior.pooled(int(np.clip(_CELLS // posterior.rows, 20, 400)))
    given = Conditional(posterior.problem, draws, rng)
    chances = given.memberships(table.X, table.y, table.row_data, posterior.labels)
    seen = ~np.isnan(values)
    centre = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, values - centre, 0.0)
    patterns, pattern_of = np.unique(seen, axis=1, return_inverse=True)
    count = int(np.clip(10 * _CELLS // posterior.units, 400, _REPLICATES))
    means = np.empty((count, chances.shape[2], values.shape[1]))
    ridge = 1e-3 * np.eye(chances.shape[2])  # for a cluster that is all but empty in some draw
    for number, replicate in enumerate(means):
        own = chances[number % len(chances)]
        weighted = own.T * (worth * rng.exponential(size=len(worth)))
        for kind, pattern in enumerate(patterns.T):
            columns, gram = pattern_of == kind, weighted * pattern @ own + ridge
            replicate[:, columns] = np.linalg.solve(gram, weighted @ centred[:, columns])
    means[:, chances.mean(axis=0).T @ seen < _LEAST_UNITS] = np.nan
    return centre + means[:, :-1]
