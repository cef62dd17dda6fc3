"""Slopes that stay readable beside curves and a surface.

Those can mimic a line over a cluster's rows, so the data determine only the two together. A slope
is therefore a trend: the line's own, plus that of the least squares line through the other terms.
"""

import numpy as np

from dpm_shrink.models.terms.smooth import SURFACE, evaluate
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered

MOST_ROWS = 5000
_RIDGE = 1e-4  # of a column's variance, in case a cluster's rows hardly differ in it


def coefficients(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw, 1 + p) as they are reported, in working units."""
    line = posterior.of_cluster("coef", cluster)
    if not posterior.holds("smooth_coef"):
        return line + within_terms(posterior)
    line += posterior.per_draw("smooth_coef") @ _trends(posterior, "mean", cluster)
    if posterior.holds("own_curves"):
        curves = posterior.of_cluster("own_curves", cluster)
        line += curves @ _trends(posterior, "own_curves", cluster)
    return line


@remembered
def _trends(posterior: Posterior, role: str, cluster: int | None) -> np.ndarray:
    """(function, 1 + p) each one's least squares line over a cluster's rows, or over all.

    A curve's is in its own column, and the surface's in all of its. So a column that has no part
    in a function gets no slope from it by chance.
    """
    problem, functions = posterior.problem, posterior.problem.layout.smooth.functions[role]
    rows = (
        evenly(posterior.rows, MOST_ROWS)
        if cluster is None
        else posterior.rows_of(cluster, MOST_ROWS)
    )
    design = problem.scaling.design(posterior.table.X[rows])
    values, lines = (
        evaluate(problem.layout, functions, design),
        np.zeros((functions.width, design.shape[1])),
    )
    source = np.where(functions.shape == SURFACE, 0, functions.column)
    for column in np.unique(source):
        columns = [column] if column else problem.layout.smooth.surface.columns
        X = design[:, columns] - design[:, columns].mean(axis=0)
        ridge = np.diag(_RIDGE * len(X) * problem.design[:, columns].var(axis=0))
        slopes = np.linalg.solve(X.T @ X + ridge, X.T @ values[:, source == column])
        lines[np.ix_(source == column, columns)] = slopes.T
    lines[:, 0] = values.mean(axis=0) - lines @ design.mean(axis=0)
    return lines


def in_units(posterior: Posterior, cluster: int) -> np.ndarray:
    return posterior.problem.scaling.coefficients(coefficients(posterior, cluster))


def mean_line(posterior: Posterior) -> np.ndarray:
    """(chain, draw, 1 + p) the clusters' own lines, averaged over the rows."""

    def of_chain(own: dict[str, np.ndarray], first: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(own["coef"] * own["size"][:, None], first)
        return totals / np.add.reduceat(own["size"], first)[:, None]

    return np.stack([of_chain(own.every.per_cluster, own.every.first) for own in posterior.draws])


def within_terms(posterior: Posterior) -> np.ndarray | float:
    """(chain, draw, 1 + p) what the terms add to the lines, over all the rows."""
    if posterior.holds("smooth_coef"):
        return posterior.per_draw("smooth_coef") @ _trends(posterior, "mean", None)
    retired = posterior.problem.settings.row.retired
    return retired.within_terms(posterior) if retired else 0.0
