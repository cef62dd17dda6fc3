"""The sizes of their curves, pairs, trees and trends, and their slopes beside trees."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.stored import Stored, under
from dpm_shrink.models.terms.basis import shapes_at
from dpm_shrink.results.limits import blocks, evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.summaries.bends import Bend, judged
from dpm_shrink.results.summaries.levels import common_terms
from dpm_shrink.results.summaries.trend import mean_line
from dpm_shrink.results.z_scores import is_clear

from .terms import FACTORS, LEVELS, bases_at, by_column, distinct, places_at, steps, trend_basis

MOST_DRAWS, MOST_ROWS = 2000, 1000
WITH_TREES = 100, 300  # draws and rows, since a tree's functions are new in every draw
# A slope beside trees is that of the best additive fit to all the terms: on so many rows and
# columns, with so many curves for each, and where it is so many standard errors from 0.
FITTED_ROWS, MOST_COLUMNS, BENDS, CLEAR = 5000, 24, 4, 2.0
_ROWS_PER_FUNCTION = 4


def bends(posterior: Posterior) -> Iterator[Bend]:
    """One is 0 in the draws that lack it."""
    return (_with_trees if posterior.holds("tree_columns") else _curves_and_pairs)(posterior)


def within_terms(posterior: Posterior) -> np.ndarray | float:
    return _projected(posterior) if posterior.holds("tree_columns") else 0.0


def trends(posterior: Posterior, predictor: str) -> Iterator[tuple[int, float, bool]]:
    """Each one's column, its sd over the rows, and whether it is clear."""
    if not posterior.holds(f"{prefix_of(predictor)}trend_shape"):
        return
    problem, stored = (
        posterior.problem,
        under(prefix_of(predictor), posterior.pooled(1000).per_draw),
    )
    design = problem.scaling.design(problem.table.X[evenly(posterior.rows, MOST_ROWS)])
    for column, coef in zip(*by_column(stored), strict=True):
        gram = np.cov(trend_basis(problem.layout, column, design), bias=True)
        along = coef @ gram @ coef.mean(axis=0)
        yield column, max(along.mean(), 0.0) ** 0.5, bool(is_clear(along))


def _curves_and_pairs(posterior: Posterior) -> Iterator[Bend]:
    problem, draws = posterior.problem, posterior.pooled(MOST_DRAWS)
    X = problem.table.X[evenly(posterior.rows, MOST_ROWS)]
    known = np.pad(~np.isnan(X), ((0, 0), (1, 0)), constant_values=True)
    found = distinct(draws.per_draw) if "term_coef" in draws.per_draw else []
    bases = bases_at(problem.layout, [term.columns for term in found], problem.scaling.design(X))
    for (columns, _, coef), basis in zip(found, bases, strict=True):
        seen = known[:, columns].all(axis=1)
        gram = np.cov(basis[:, seen] if seen.any() else basis, bias=True)
        mean = coef.sum(axis=0) / len(draws)
        total = np.sum(coef @ gram * coef) / len(draws)
        yield judged(columns, total, coef @ gram @ mean, len(draws))


def _with_trees(posterior: Posterior) -> Iterator[Bend]:
    """A tree's part in some columns joins the curve or the pair of the same columns."""
    problem, draws = posterior.problem, posterior.pooled(WITH_TREES[0])
    design = problem.scaling.design(problem.table.X[evenly(posterior.rows, WITH_TREES[1])])
    parts, found = [*_tree_parts(posterior, draws.per_draw, design)], distinct(draws.per_draw)
    bases = bases_at(problem.layout, [term.columns for term in found], design)
    for (columns, holders, coef), basis in zip(found, bases, strict=True):
        key = np.pad(columns, (LEVELS - 2, 0))
        parts.append((np.tile(key, (len(holders), 1)), holders, coef @ basis))
    keys, holders, values = map(np.concatenate, zip(*parts, strict=True))
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    cells, cell = np.unique(which.ravel() * len(draws) + holders, return_inverse=True)
    entries = np.ones(len(cell)), (cell, np.arange(len(cell)))
    values = csr_array(entries, (len(cells), len(cell))) @ values
    values -= values.mean(axis=1, keepdims=True)
    starts = np.searchsorted(cells // len(draws), np.arange(1, len(keys)))
    for key, own in zip(keys, np.split(values, starts), strict=False):
        if not key[-2]:  # a curve, whose line is reported as a slope
            line = design[:, key[-1]] - design[:, key[-1]].mean()
            if not problem.layout.curved[key[-1]] or not line.any():
                continue
            own = own - np.outer(own @ line, line / (line @ line))
        mean = own.sum(axis=0) / len(draws)
        total = np.sum(own**2) / (len(draws) * len(design))
        yield judged(key, total, own @ mean / len(design), len(draws))


def _tree_parts(
    posterior: Posterior, stored: Stored, design: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each product of centred steps: its sorted distinct columns, its draw and its values."""
    used = stored["tree_columns"][..., 0] > 0
    names = "tree_columns", "tree_cuts", "tree_bandwidth", "tree_coef"
    columns, cuts, bandwidth, coef = (stored[name][used] for name in names)
    places = places_at(posterior.problem.layout, columns, design)
    each = steps(places[columns], columns, cuts, bandwidth)
    means, coef = each.mean(axis=2), np.pad(coef, ((0, 0), (1, 0)))
    each -= means[..., None]
    for level in range(LEVELS):  # a step's mean passes to the product without that step
        having = 1 + np.flatnonzero(FACTORS[level])
        coef[:, having - 2**level] += coef[:, having] * means[:, [level]]
    for number, levels in enumerate(FACTORS.T, 1):
        trees = np.flatnonzero((columns[:, levels] > 0).all(axis=1))
        keys = np.sort(columns[trees] * levels)
        keys[:, :-1] *= keys[:, :-1] != keys[:, 1:]
        values = coef[trees, number, None] * each[trees][:, levels].prod(axis=1)
        yield np.sort(keys), np.nonzero(used)[0][trees], values


@remembered
def _projected(posterior: Posterior) -> np.ndarray:
    """A column that does not matter has a slight trend by chance, which is left out."""
    X = posterior.table.X[evenly(posterior.rows, FITTED_ROWS)]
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
        shapes_at(layout.knots[j], layout.shapes[j, :, 1 : 1 + bends], design[:, j])
        for j in columns
    ]
    rest = np.vstack([design.T[columns], *curves])
    rest -= rest.mean(axis=1, keepdims=True)
    of_lines = 1e-6 * np.sum(rest[: len(columns)] ** 2, axis=1) + 1e-100
    penalty = np.concatenate([[0.0], of_lines, np.ones(len(rest) - len(columns))])
    return np.vstack([design.T[:1], rest]), penalty
