"""A cluster's level, which unlike its intercept lies among its rows."""

import numpy as np

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.terms import GROUP_CURVES, AddedTerms, basis_at

_ROWS = 500


@remembered
def level(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw) the mean linear predictor of its rows, in working units.

    An intercept trades against the common terms, and only their sum is identified.
    """
    rows = posterior.rows_of(cluster, _ROWS)
    common = common_terms(posterior).mean_over(rows).reshape(posterior.shape)
    return common + regression_at(posterior, cluster, posterior.problem.design[rows])


def regression_at(posterior: Posterior, cluster: int, design: np.ndarray) -> np.ndarray:
    """(chain, draw) a cluster's line and any curves of its alone, averaged over a design's rows."""
    found = posterior.line(cluster) @ design.mean(axis=0)
    if posterior.holds(GROUP_CURVES):
        curves = basis_at(posterior.problem, GROUP_CURVES, design)
        found += posterior.of_cluster(GROUP_CURVES, cluster) @ curves.mean(axis=0)
    return found


@remembered
def common_terms(posterior: Posterior) -> AddedTerms:
    """Those of the mean in every draw, one chain after another."""
    terms = posterior.problem.model.common_terms()
    stored = filter(posterior.holds, ["count", *(k for term in terms for k in term.Record._fields)])
    return AddedTerms(posterior.problem, {k: np.concatenate(posterior.per_draw(k)) for k in stored})
