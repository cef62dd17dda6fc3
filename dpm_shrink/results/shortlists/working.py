"""What one draw leaves for its slopes to explain, as a Gaussian regression with unit noise.

The response is that of iteratively reweighted least squares: a row's line, plus its score over its
information. With normal noise that is y, less any offset, curves and surface. Random effects stay
in it and are whitened away, or they would hide a covariate that is constant within subjects.
"""

from typing import Any

import numpy as np

from dpm_shrink.models.stored import Given
from dpm_shrink.results.predictive.mixture import Predictive

from .subsets import Regression

_NUDGE = 0.01  # of a linear predictor, for derivatives: in working units, or in a smaller noise's


class Draw(Predictive):
    """One detailed draw, in which each training row's component and random effects are known."""

    _raking = None

    def _log_weights(self, design: np.ndarray, *_: Any) -> np.ndarray:
        return np.zeros((len(design), len(self.components)))  # the labels make them needless

    def regression(self, where: np.ndarray, trend: np.ndarray) -> Regression:
        """Of the rows `where`. `trend` is the (1 + p,) line within the curves and the surface."""
        table, labels = self.problem.table, self.components.per_draw["labels"]
        rows = known = self._rows(table.X, table.row_data, where)
        if rows.members:
            known = self._with_known_subjects(rows._replace(informed=np.zeros((1, 1), bool)))
        component = self.components.of_labels(labels[:, where]).T

        def picked(values: Any) -> np.ndarray:
            return np.take_along_axis(np.broadcast_to(values, rows.log_weights.shape), component, 1)

        linear = picked(self.drawn.at(rows.design) + known.common)
        given = {name: picked(values) for name, values in known.given.items()}
        score, information = self._derivatives(table.y[where, None], linear, given)
        y = picked(rows.design @ (self.drawn.coef + trend).T + known.common - rows.common)
        y += np.divide(score, information, out=np.zeros_like(y), where=information > 0)

        powers = self.problem.weighting.powers(rows.row_data.weights)
        counts = (information > 0) * (1.0 if powers is None else powers[:, None])
        design = rows.design[:, : 1 + len(table.schema.regressors)]
        columns = np.hstack([y, design, *map(picked, rows.loadings)])
        columns *= np.sqrt(counts * information)
        for _ in rows.loadings:
            columns = _whitened(columns[:, :-1], columns[:, -1:], rows.members)
        return Regression(columns[:, 0], columns[:, 1], columns[:, 2:], counts.sum())

    def _derivatives(self, y: np.ndarray, linear: np.ndarray, given: Given) -> Any:
        """Each row's score for its linear predictor, and its information.

        A family's `derivatives` are only a first guess, so the score is a difference of log
        densities. So is the information of a row that they leave out: censored, or at a point mass.
        """
        y = self.problem.scaling.response(y)
        information = self.response.derivatives(y, linear, given, np)[1] + np.zeros_like(linear)
        step = _NUDGE / np.sqrt(np.maximum(information, 1))
        low, at, high = (self.response.log_density(y, linear + k * step, given) for k in (-1, 0, 1))
        score, curvature = (high - low) / (2 * step), (2 * at - low - high) / step**2
        left_out = (information == 0) | (given.get("censored", 0) != 0)
        return score, np.where(left_out, np.maximum(curvature, score**2), information)


def _whitened(values: np.ndarray, loading: np.ndarray, members: Any) -> np.ndarray:
    """(rows, k) values times (I + ffᵀ)^(-1/2), where f is a subject's rows of the `loading`."""
    variance = 1 + members.totals(loading**2)
    shared = members.totals(loading * values) / (variance + np.sqrt(variance))
    return values - loading * shared[members.of_row]
