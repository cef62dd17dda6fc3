"""Slopes that stay readable beside trees.

Trees can mimic lines, so the data determine only the two together. A slope is therefore the trend
of the whole regression: its line, plus the line in the best additive fit to the other terms.
"""

import numpy as np

from dpm_shrink.models.terms.basis import shapes_at
from dpm_shrink.models.terms.smooth import SURFACE, evaluate
from dpm_shrink.results.limits import blocks, evenly
from dpm_shrink.results.posterior import Posterior, remembered

from .levels import common_terms

MOST_ROWS, MOST_COLUMNS = 5000, 24
BENDS = (
    4  # curves for each column in that fit, so that one's curve is not taken for another's slope
)
CLEAR = 2.0  # standard errors
_ROWS_PER_FUNCTION = 4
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
    """(chain, draw, 1 + p) what the terms add to the lines, or 0 in a model without trees."""
    if posterior.holds("smooth_coef"):
        return posterior.per_draw("smooth_coef") @ _trends(posterior, "mean", None)
    return _projected(posterior) if posterior.holds("tree_columns") else 0.0


@remembered
def _projected(posterior: Posterior) -> np.ndarray:
    """A column that does not matter has a slight trend by chance, which is left out."""
    X = posterior.table.X[evenly(posterior.rows, MOST_ROWS)]
    design = posterior.problem.scaling.design(X)
    columns = _most_used(posterior, len(X) // _ROWS_PER_FUNCTION)
    basis, penalty = _additive_basis(posterior, columns, design)
    solver = np.linalg.solve(basis @ basis.T + np.diag(penalty), basis)
    lines = solver[: 1 + len(columns)]
    found, mean = np.zeros((len(lines), np.prod(posterior.shape))), np.empty(len(X))
    for some in blocks(len(X), found.shape[1], 1 << 22):
        values = common_terms(posterior).at(X[some], design[some])
        found, mean[some] = found + lines[:, some] @ values, values.mean(axis=1)
    by_chance = lines[1:] ** 2 @ (mean - solver @ mean @ basis) ** 2
    line = np.concatenate(mean_line(posterior))[:, columns].T
    whole = found[1:] + line
    clear = whole.mean(axis=1) ** 2 > CLEAR**2 * (whole.var(axis=1) + by_chance)
    clear |= np.mean(whole**2, axis=1) < np.mean(line**2, axis=1)  # the terms cancel the line
    added = np.zeros((found.shape[1], design.shape[1]))
    added[:, columns[clear]] = found[1:][clear].T
    added[:, 0] = found[0] - added @ design.mean(axis=0)
    return added.reshape(*posterior.shape, -1)


def _most_used(posterior: Posterior, most: int) -> np.ndarray:
    """Positions in the design, of the columns that the terms use most."""
    used = [posterior.per_draw(name).ravel() for name in ("tree_columns", "term_columns")]
    uses = np.bincount(np.concatenate(used), minlength=2)[1:]
    return 1 + np.argsort(-uses, kind="stable")[: min(most, MOST_COLUMNS, np.count_nonzero(uses))]


def _additive_basis(
    posterior: Posterior, columns: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(functions, rows) the ones, the columns and their curves; and each one's slight penalty."""
    layout = posterior.problem.layout
    bends = int(np.clip(len(design) // (_ROWS_PER_FUNCTION * max(len(columns), 1)) - 1, 0, BENDS))
    curves = [
        shapes_at(layout.knots[j], layout.shapes[j, :, 1 : 1 + bends], design[:, j], np)
        for j in columns
    ]
    rest = np.vstack([design.T[columns], *curves])
    rest -= rest.mean(axis=1, keepdims=True)
    of_lines = 1e-6 * np.sum(rest[: len(columns)] ** 2, axis=1) + 1e-100
    penalty = np.concatenate([[0.0], of_lines, np.ones(len(rest) - len(columns))])
    return np.vstack([design.T[:1], rest]), penalty
