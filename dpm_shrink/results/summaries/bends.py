"""What the common terms hold besides lines, by the columns that each part is a function of."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dpm_shrink.models.stored import Stored
from dpm_shrink.models.terms.basis import bases_at
from dpm_shrink.models.terms.curves import distinct
from dpm_shrink.models.terms.trees import FACTORS, LEVELS, places_at, steps
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear

from .smooth_parts import smooth_parts

MOST_DRAWS, MOST_ROWS = 2000, 1000
WITH_TREES = 100, 300  # draws and rows, since a tree's functions are new in every draw


class Bend(NamedTuple):
    columns: tuple[int, ...]  # positions in the design
    size: float  # the sd over the rows of its posterior mean, in working units
    selected: bool  # whether that is larger than its posterior spread
    clear: bool  # and whether its interval, along that mean, also leaves out 0


@remembered
def bends(posterior: Posterior) -> list[Bend]:
    """The largest first. One is 0 in the draws that lack it, and its mean is the intercepts'."""
    if posterior.holds("smooth_coef"):
        each = [bend_of(*part) for part in smooth_parts(posterior, "mean")]
        return sorted(each, key=lambda bend: -bend.size)
    found = _with_trees if posterior.holds("tree_columns") else _curves_and_pairs
    return sorted(found(posterior), key=lambda bend: -bend.size)


def bend_of(columns: tuple[int, ...], values: np.ndarray) -> Bend:
    """From its (draw, row) centred values."""
    along = values @ values.mean(axis=0) / values.shape[1]
    return _bend(columns, float(np.mean(values**2)), along, len(values))


def _bend(columns: Any, total: float, along: np.ndarray, draws: int) -> Bend:
    """`total` is its mean square, and `along` its product with its mean where a draw holds it."""
    signal = max(along.sum() / draws, 0.0)
    selected = bool(signal > max(total - signal, 0))
    clear = selected and bool(is_clear(np.pad(along, (0, draws - len(along)))))
    return Bend(tuple(int(j) for j in columns if j), signal**0.5, selected, clear)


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
        yield _bend(columns, total, coef @ gram @ mean, len(draws))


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
        yield _bend(key, total, own @ mean / len(design), len(draws))


def _tree_parts(
    posterior: Posterior, stored: Stored, design: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each product of centred steps: its sorted distinct columns, its draw and its values."""
    used = stored["tree_columns"][..., 0] > 0
    names = "tree_columns", "tree_cuts", "tree_bandwidth", "tree_coef"
    columns, cuts, bandwidth, coef = (stored[name][used] for name in names)
    places = places_at(posterior.problem.layout, columns, design)
    each = steps(places[columns], columns, cuts, bandwidth, np)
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
