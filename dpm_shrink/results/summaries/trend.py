"""Slopes that stay readable beside curves and a surface.

Those can mimic a line over a cluster's rows, so the data determine only the two together. A slope
is therefore a trend: that of the line, plus that of the least squares line through the other terms.
"""

import numpy as np

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.responses.spread import SPREAD, WITH_MEAN
from dpm_shrink.models.terms.smooth import SURFACE
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.results.predictive.terms import GROUP_CURVES, SMOOTH, basis_at

from .levels import common_terms

MOST_ROWS, _DRAWS = 5000, 20  # of which a cluster's region is found
_MEAN_ROWS = 300  # over which the spread's rise with the mean is averaged
_UNLIKELY = 0.25  # of a cluster's mean chance. A row with less is outside its region
_RIDGE = 1e-4  # of a column's variance, in case a cluster's rows hardly differ in it


def coefficients(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw, 1 + p) a cluster's intercept and slopes as reported, in working units."""
    return posterior.line(cluster) + beyond_line(posterior, cluster)


def beyond_line(posterior: Posterior, cluster: int) -> np.ndarray | float:
    """(chain, draw, 1 + p) the part of those that lies within curves and the surface, or 0."""
    line = within_terms(posterior, cluster)
    if posterior.holds(GROUP_CURVES):
        curves = posterior.of_cluster(GROUP_CURVES, cluster)
        line += curves @ _trends(posterior, GROUP_CURVES, cluster)
    return line


def in_units(posterior: Posterior, cluster: int) -> np.ndarray:
    """The same in the user's units."""
    return posterior.problem.scaling.coefficients(coefficients(posterior, cluster))


def slopes(posterior: Posterior, predictor: str, cluster: int) -> np.ndarray:
    """(chain, draw, p) those of the mean, a spread or a point mass, in the user's units.

    A spread that follows the mean takes from it the mean's slopes, times its rise with the mean.
    """
    if predictor == MEAN:
        return in_units(posterior, cluster)[..., 1:]
    line = np.zeros((*posterior.shape, posterior.problem.design.shape[1]))
    if posterior.holds(name := prefix_of(predictor) + SMOOTH):
        line += posterior.per_draw(name) @ _trends(posterior, predictor, cluster)
    spread = posterior.problem.model.response.spreading
    if spread and spread.follows_mean and predictor == spread.adds:
        line += _rise_with_mean(posterior, cluster) * coefficients(posterior, cluster)
    return posterior.problem.scaling.coefficients(line, of_response=False)[..., 1:]


def _rise_with_mean(posterior: Posterior, cluster: int) -> np.ndarray:
    """(chain, draw, 1) the log scale's mean derivative in a cluster's linear predictor."""
    problem, rows = posterior.problem, posterior.rows_of(cluster, _MEAN_ROWS)
    design, offset = problem.design[rows], problem.offset(problem.table.row_data, posterior.rows)
    linear = common_terms(posterior).at(problem.table.X[rows], design).T
    linear = linear.reshape(*posterior.shape, -1) + posterior.line(cluster) @ design.T
    linear += 0.0 if offset is None else offset[rows]
    given = {k: posterior.per_draw(k)[..., None] for k in WITH_MEAN if posterior.holds(k)}
    log_factor = problem.model.response.spreading.log_factor
    above, below = (log_factor(linear + step, given | {SPREAD: 0.0}) for step in (0.01, -0.01))
    return np.mean(above - below, axis=-1, keepdims=True) / 0.02


def mean_line(posterior: Posterior) -> np.ndarray:
    """(chain, draw, 1 + p) the components' lines, averaged over the units."""
    totals = []
    for chain in posterior.draws:
        stored = chain.every.per_cluster
        totals.append(np.add.reduceat(stored["coef"] * stored["size"][:, None], chain.every.first))
    return np.stack(totals) / posterior.units


def within_terms(posterior: Posterior, cluster: int | None = None) -> np.ndarray | float:
    """(chain, draw, 1 + p) what the common terms add to a line: in a cluster, or over all rows."""
    if posterior.holds(SMOOTH):
        return posterior.per_draw(SMOOTH) @ _trends(posterior, MEAN, cluster)
    retired = posterior.problem.settings.row.retired
    return retired.within_terms(posterior) if retired else 0.0


@remembered
def _trends(posterior: Posterior, role: str, cluster: int | None) -> np.ndarray:
    """(function, 1 + p) each one's least squares line over a cluster's region, or over all rows.

    A column takes a slope only from its curve, and from the surface's terms that involve it. So it
    gets none by being correlated by chance with an effect of the others.
    """
    problem, functions = posterior.problem, posterior.problem.layout.smooth.functions[role]
    design = problem.design[_region(posterior, cluster)]
    values = basis_at(problem, role, design)
    lines, on_surface = np.zeros((functions.width, design.shape[1])), functions.shape == SURFACE

    def least_squares(columns: np.ndarray) -> np.ndarray:
        """(column, row) the weights that give the slopes on them."""
        X = design[:, columns] - design[:, columns].mean(axis=0)
        ridge = np.diag(_RIDGE * len(X) * problem.design[:, columns].var(axis=0))
        return np.linalg.solve(X.T @ X + ridge, X.T)

    for column in np.unique(functions.column[~on_surface & (functions.column > 0)]):
        curve = (functions.column == column) & ~on_surface
        lines[curve, column] = least_squares(column[None])[0] @ values[:, curve]
    if on_surface.any():
        surface = problem.layout.smooth.surface
        slopes = surface.sums_by_column(problem.layout, design, least_squares(surface.columns))
        lines[np.ix_(on_surface, surface.columns)] = slopes.T[: on_surface.sum()]
    lines[:, 0] = values.mean(axis=0) - lines @ design.mean(axis=0)
    return lines


def _region(posterior: Posterior, cluster: int | None) -> np.ndarray:
    """The rows whose covariates the cluster could well have.

    Groups that lie over each other then take the same slope from a curve that they share. Over the
    rows assigned to each, their slopes would differ by chance, and with no doubt to show for it.
    """
    rows = evenly(posterior.rows, MOST_ROWS)
    if cluster is None or len(posterior.sizes) == 1:
        return rows
    likely = chances(posterior, rows)[:, cluster]
    return rows[likely >= _UNLIKELY * likely.mean()]


def chances(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """(rows, cluster + 1) of these training rows' membership, given their covariates alone."""
    X, members = posterior.table.X, posterior.problem.members
    X = X[rows] if members is None else members.seen_means(X)[members.of_row[rows]]
    return predictive(posterior, _DRAWS).membership(X, None, posterior.labels)
