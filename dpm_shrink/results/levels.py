"""A cluster's level, which unlike its intercept lies among its rows."""

import numpy as np

from .common import CommonEffects
from .limits import evenly
from .posterior import Posterior, remembered

_ROWS = 500


@remembered
def level(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw) the mean linear predictor of its rows, in working units.

    An intercept trades against the common terms, and only their sum is identified.
    """
    rows = np.flatnonzero(posterior.labels == cluster)
    X = posterior.table.X[rows[evenly(len(rows), _ROWS)]]
    line = posterior.of_cluster("coef", cluster) @ posterior.problem.scaling.design(X).mean(axis=0)
    return line + _common(posterior).mean_over(X).reshape(line.shape)


@remembered
def _common(posterior: Posterior) -> CommonEffects:
    names = [name for name in CommonEffects.READS if posterior.holds(name)]
    per_draw = {name: np.concatenate(posterior.per_draw(name)) for name in names}
    return CommonEffects(posterior.problem, per_draw)
