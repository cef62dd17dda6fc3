"""The sizes of their curves, pairs, trees and trends, and their slopes beside trees."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.stored import Stored, under
from dpm_shrink.models.terms.basis import shapes_at
from dpm_shrink.results.limits import blocks, evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.summaries.bends import Bend, bend_of
from dpm_shrink.results.summaries.levels import common_terms
from dpm_shrink.results.summaries.trend import mean_line

from .terms import LEVELS, TreesRecord, basis_at, distinct_terms, steps

# The draws and rows on which sizes are measured. A tree's functions are new in every draw.
WITHOUT_TREES, WITH_TREES = (1000, 500), (100, 300)
# The slopes beside trees must stay those that the fit's release gave, and so must these: the rows
# and columns of the additive fit, its curves for a column, its least rows for a function, and the
# standard errors from 0 at which a slope is kept.
FITTED_ROWS, MOST_COLUMNS, BENDS, ROWS_PER_FUNCTION, CLEAR = 5000, 24, 4, 4, 2.0


def bends(posterior: Posterior, predictor: str = MEAN) -> Iterator[Bend]:
    """The predictor's terms, summed by the set of columns that they are a function of."""
    problem, layout = posterior.problem, posterior.problem.layout
    most, rows = WITH_TREES if posterior.holds("tree_columns") else WITHOUT_TREES
    draws = posterior.pooled(most)
    stored = under(prefix_of(predictor), draws.per_draw)
    design = problem.scaling.design(problem.table.X[evenly(posterior.rows, rows)])
    parts = defaultdict(list)
    for used, holders, values in _parts(layout, stored, design):
        parts[tuple(np.unique(used[used > 0]))].append((holders, values))
    for columns, each in sorted(parts.items()):
        total = np.zeros((len(draws), len(design)))
        for holders, values in each:
            total[holders] += values - values.mean(axis=-1, keepdims=True)
        if len(columns) == 1 and predictor == MEAN:  # a curve, whose line is reported as a slope
            line = design[:, columns[0]] - design[:, columns[0]].mean()
            if not layout.curved[columns[0]] or not line.any():
                continue
            total -= np.outer(total @ line, line / (line @ line))
        yield bend_of(columns, total)


def _parts(layout: Layout, stored: Stored, design: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each term's columns, the draws that hold it, and its (those draws, rows) values.

    A tree is taken apart into products of centred steps, as in a functional analysis of variance.
    """
    if "term_columns" in stored or "trend_shape" in stored:
        for columns, draws, coef in distinct_terms(stored):
            yield columns, draws, coef @ basis_at(layout, columns, design)
    if "tree_columns" not in stored:
        return
    draws, slots = np.nonzero(stored["tree_columns"][..., 0])
    columns, cuts, bandwidth, coef = (stored[name][draws, slots] for name in TreesRecord._fields)
    each = steps(layout, columns, cuts, bandwidth, design)
    means, coef = each.mean(axis=2), np.pad(coef, ((0, 0), (1, 0)))
    each -= means[..., None]
    has_level = (np.arange(2**LEVELS)[:, None] >> np.arange(LEVELS)) % 2 == 1  # (product, level)
    for level in range(LEVELS):  # a step's mean passes to the product without that step
        coef[:, ~has_level[:, level]] += coef[:, has_level[:, level]] * means[:, [level]]
    for product, levels in enumerate(has_level[1:], 1):
        for k in np.flatnonzero(columns[:, levels].all(axis=1)):
            yield columns[k, levels], draws[k], coef[k, product] * each[k, levels].prod(axis=0)


@remembered
def within_terms(posterior: Posterior) -> np.ndarray | float:
    """(chain, draw, 1 + p) what the terms add to the lines. Only trees hold any of a line.

    It is the linear part of the least squares additive fit to all the terms. A column that does not
    matter has a slight trend by chance, which is left out.
    """
    if not posterior.holds("tree_columns"):
        return 0.0
    X = posterior.table.X[evenly(posterior.rows, FITTED_ROWS)]
    design = posterior.problem.scaling.design(X)
    used = [posterior.per_draw(name).ravel() for name in ("tree_columns", "term_columns")]
    uses = np.bincount(np.concatenate(used), minlength=2)[1:]
    most = min(len(X) // ROWS_PER_FUNCTION, MOST_COLUMNS, np.count_nonzero(uses))
    columns = 1 + np.argsort(-uses, kind="stable")[:most]
    basis, penalty = _additive_basis(posterior.problem.layout, columns, design)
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


def _additive_basis(layout: Layout, columns: np.ndarray, design: np.ndarray) -> tuple:
    """(functions, rows) the ones, the columns and their curves; and each one's slight penalty."""
    each = int(np.clip(len(design) // (ROWS_PER_FUNCTION * max(len(columns), 1)) - 1, 0, BENDS))
    shapes = layout.shapes[..., 1 : 1 + each]
    curves = [shapes_at(layout.knots[j], shapes[j], design[:, j]) for j in columns]
    rest = np.vstack([design.T[columns], *curves])
    rest -= rest.mean(axis=1, keepdims=True)
    of_lines = 1e-6 * np.sum(rest[: len(columns)] ** 2, axis=1) + 1e-100
    penalty = np.concatenate([[0.0], of_lines, np.ones(len(rest) - len(columns))])
    return np.vstack([design.T[:1], rest]), penalty
