"""A cluster's level, which unlike its intercept lies among its rows."""

import numpy as np

from dpm_shrink.models.terms.smooth import evaluate
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.terms import AddedTerms, stored_names

_ROWS = 500


@remembered
def level(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw) the mean linear predictor of its rows, in working units.

    An intercept trades against the common terms, and only their sum is identified.
    """
    X = posterior.table.X[posterior.rows_of(cluster, _ROWS)]
    own = own_part(posterior, cluster, posterior.problem.scaling.design(X))
    return own + common_terms(posterior).mean_over(X).reshape(own.shape)


def own_part(posterior: Posterior, cluster: int, design: np.ndarray) -> np.ndarray:
    """(chain, draw) its line and any curves of its own, averaged over a (rows, 1 + p) design."""
    found, layout = (
        posterior.of_cluster("coef", cluster) @ design.mean(axis=0),
        posterior.problem.layout,
    )
    if posterior.holds("own_curves"):
        curves = evaluate(layout, layout.smooth.functions["own_curves"], design)
        found += posterior.of_cluster("own_curves", cluster) @ curves.mean(axis=0)
    return found


@remembered
def common_terms(posterior: Posterior) -> AddedTerms:
    """Of every draw, one chain after another."""
    names = [name for name in stored_names(posterior.problem) if posterior.holds(name)]
    per_draw = {name: np.concatenate(posterior.per_draw(name)) for name in names}
    return AddedTerms(posterior.problem, per_draw)
