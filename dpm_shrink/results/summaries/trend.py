"""Slopes that stay readable beside curves and a surface.

Those can mimic a line over a cluster's rows, so the data determine only the two together. A slope
is therefore a trend: the line's own, plus that of the least squares line through the other terms.
"""

import numpy as np

from dpm_shrink.models.terms.smooth import SURFACE, evaluate
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered

from .gates import gate_chances

MOST_ROWS = 5000
_UNLIKELY = 0.25  # of a cluster's mean chance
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
    """(function, 1 + p) each one's least squares line over a cluster's region, or over all rows.

    A column takes a slope only from its curve, and from the surface's terms that involve it. So it
    gets none by being correlated by chance with an effect of the others.
    """
    problem, functions = posterior.problem, posterior.problem.layout.smooth.functions[role]
    rows = evenly(posterior.rows, MOST_ROWS) if cluster is None else _region(posterior, cluster)
    design = problem.scaling.design(posterior.table.X[rows])
    values = evaluate(problem.layout, functions, design)
    lines, on_surface = np.zeros((functions.width, design.shape[1])), functions.shape == SURFACE

    def least_squares(columns: np.ndarray) -> np.ndarray:
        """(column, row) the weights that give the slopes on them."""
        X = design[:, columns] - design[:, columns].mean(axis=0)
        ridge = np.diag(_RIDGE * len(X) * problem.design[:, columns].var(axis=0))
        return np.linalg.solve(X.T @ X + ridge, X.T)

    for column in np.unique(functions.column[~on_surface]):
        curve = (functions.column == column) & ~on_surface
        lines[curve, column] = least_squares(column[None])[0] @ values[:, curve]
    if on_surface.any():
        surface = problem.layout.smooth.surface
        slopes = surface.sums_by_column(problem.layout, design, least_squares(surface.columns))
        lines[np.ix_(on_surface, surface.columns)] = slopes.T[: on_surface.sum()]
    lines[:, 0] = values.mean(axis=0) - lines @ design.mean(axis=0)
    return lines


def _region(posterior: Posterior, cluster: int) -> np.ndarray:
    """The rows whose covariates the cluster could well have.

    Groups that lie over each other then take the same slope from a curve that they share.
    """
    if not posterior.holds("gates"):
        return posterior.rows_of(cluster, MOST_ROWS)
    rows = evenly(posterior.rows, MOST_ROWS)
    chances = gate_chances(posterior, rows, evenly(posterior.shape[1], 20))[..., cluster]
    chances = chances.mean(axis=(1, 2))
    return rows[chances >= _UNLIKELY * chances.mean()]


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
