"""Each cluster's credible sets, from short chains of subsets that each start at a posterior draw.

The draw gives the cluster's rows, the noise and all terms but the slopes. So doubt about those
weakens a set, and rows that were put in a cluster for their response cannot make one.
"""

import numpy as np
import pandas as pd

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.summaries import selection, trend
from dpm_shrink.results.z_scores import CLEAR
from dpm_shrink.support.checks import share

from .subsets import PURITY, Subset, credible_sets, unit_columns
from .working import Draw

CHAINS, STEPS = 12, 4800  # the most chains, and their steps in all
MOST_ROWS, MOST_CELLS = 50_000, 20_000_000  # of one draw's design, and of all the draws' together
_CORRELATED_ROWS = 2000
_COLUMNS = {"cluster": int, "set": int, "feature": str, "inclusion": float}


def shortlist(posterior: Posterior, prob: float = 0.9) -> pd.DataFrame:
    """A row for each member of a set, the likeliest first. Stray rows' clusters have none."""
    prob, names = share("prob", prob), posterior.schema.regressors
    rows = [
        (cluster, number, names[column], members[column])
        for cluster in range(posterior.groups)
        for number, members in enumerate(_sets(posterior, cluster, prob))
        for column in sorted(members, key=members.__getitem__, reverse=True)
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


@remembered
def _sets(posterior: Posterior, cluster: int, prob: float) -> list[dict[int, float]]:
    subsets = [subset for chain, _ in _chains(posterior, cluster) for subset in chain]
    X = _columns(posterior, cluster)
    slopes = trend.coefficients(posterior, cluster)[..., 1 : 1 + X.shape[1]]
    signs = np.maximum(np.mean(slopes > 0, axis=(0, 1)), np.mean(slopes < 0, axis=(0, 1)))
    return list(credible_sets(subsets, X, signs * (signs >= (1 + CLEAR) / 2), prob))


def _columns(posterior: Posterior, cluster: int) -> np.ndarray:
    """(rows, p) the regressors in some of the cluster's rows, centred and of length 1."""
    design = posterior.problem.design[posterior.rows_of(cluster, _CORRELATED_ROWS)]
    return unit_columns(design[:, 1 : 1 + len(posterior.schema.regressors)], design[:, 0])[0]


def _usable_rows(posterior: Posterior, cluster: int) -> np.ndarray:
    """Those that lack no selected covariate and no rival of one, or a sample of a long table's.

    A filled cell would hand part of its column's effect to a near copy.
    """
    X = _columns(posterior, cluster)
    rows, p = evenly(posterior.rows, min(MOST_ROWS, MOST_CELLS // max(X.shape[1], 1))), X.shape[1]
    selected = selection.slopes(posterior).query("cluster == @cluster")["selected"].to_numpy()[:p]
    matters = np.flatnonzero(np.any(abs(X.T @ X[:, selected]) >= PURITY, axis=1))
    return rows[~np.isnan(posterior.table.X[np.ix_(rows, matters)]).any(axis=1)]


def pooled_noise(posterior: Posterior) -> float:
    """The noise's variance under one sparse regression for all the rows, over that in the fit."""
    return float(np.median([noise for _, noise in _chains(posterior, None)]))


@remembered
def _chains(posterior: Posterior, cluster: int | None) -> list[tuple[list[Subset], float]]:
    """Each one's subsets and its last noise, for a cluster's rows or for all."""
    p, number = len(posterior.schema.features), cluster or 0
    usable = _usable_rows(posterior, number)
    count = int(np.clip(MOST_CELLS // max(len(usable) * p, 1), 2, CHAINS))
    trends = np.broadcast_to(trend.beyond_line(posterior, number), (*posterior.shape, 1 + p))
    rng, found, detailed = np.random.default_rng(0), [], len(posterior.draws[0].detail)
    for place in evenly(len(posterior.draws) * detailed, count):
        chain, kept = divmod(place, detailed)
        draws, at, rows = posterior.draws[chain], kept * posterior.stride, usable
        draw = draws.detailed_at(np.array([kept]))
        if cluster is not None and posterior.is_mixture:
            components = draws.every.first[at] + draw.per_draw["labels"][0, rows]
            rows = rows[posterior.spans[chain][components, cluster] > 0]
        start = draws.every.per_cluster["coef"][posterior.matches[chain, at, number]]
        regression = Draw(posterior.problem, draw).regression(rows, trends[chain, at])
        found.append(regression.chain((start + trends[chain, at])[1:], STEPS // count, rng))
    return found
