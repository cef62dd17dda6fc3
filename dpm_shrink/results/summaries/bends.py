"""The parts of a predictor's smooth term, each by the columns that it is a function of.

A part is one column's curve, or the surface's interaction of some columns. It is taken at some
training rows, as (draw, row) values about each draw's mean.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.terms.smooth import SURFACE, Functions, evaluate
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.terms import GROUP_CURVES, SMOOTH
from dpm_shrink.results.z_scores import is_clear

_DRAWS, _ROWS = 400, 400  # enough for a size to two digits
MOST_SETS, MOST_COLUMNS = 40, 4  # of the surface's columns, and in a set


class Bend(NamedTuple):
    columns: tuple[int, ...]  # positions in the design
    size: float  # the sd over the rows of its posterior mean, in working units
    selected: bool  # whether that is larger than its posterior spread
    clear: bool  # and whether the interval of the draws' projections on that mean leaves out 0


@remembered
def bends(posterior: Posterior, predictor: str = MEAN) -> list[Bend]:
    """The largest first."""
    retired = posterior.problem.settings.row.retired
    found = (retired.bends if retired else _parts)(posterior, predictor)
    return sorted(found, key=lambda bend: -bend.size)


def _parts(posterior: Posterior, predictor: str) -> Iterator[Bend]:
    """The curves and then the interactions. A curve of the mean includes the groups' average."""
    if not posterior.holds(prefix_of(predictor) + SMOOTH):
        return
    layout, draws = posterior.problem.layout, posterior.parameters(_DRAWS)
    functions = layout.smooth.functions[predictor]
    coef = draws.per_draw[prefix_of(predictor) + SMOOTH]
    if predictor == MEAN and posterior.holds(GROUP_CURVES):
        totals = draws.per_cluster[GROUP_CURVES] * draws.per_cluster["size"][:, None]
        coef = np.hstack([coef, np.add.reduceat(totals, draws.first) / posterior.units])
        functions = Functions.joined([functions, layout.smooth.functions[GROUP_CURVES]])
    design = posterior.problem.design[evenly(posterior.rows, _ROWS)]
    on_surface = functions.shape == SURFACE
    yield from _curves(layout, functions.take(~on_surface), coef[:, ~on_surface], design)
    if on_surface.any():
        yield from _interactions(layout, coef[:, on_surface], design)


def group_bends(posterior: Posterior, cluster: int) -> Iterator[Bend]:
    """The curves by which one group departs from the common ones, over its rows."""
    if posterior.holds(GROUP_CURVES):
        coef = posterior.of_cluster(GROUP_CURVES, cluster, evenly(posterior.shape[1], _DRAWS // 4))
        layout, coef = posterior.problem.layout, np.concatenate(coef)
        design = posterior.problem.design[posterior.rows_of(cluster, _ROWS)]
        yield from _curves(layout, layout.smooth.functions[GROUP_CURVES], coef, design)


def _curves(layout: Any, functions: Functions, coef: np.ndarray, design: Any) -> Iterator[Bend]:
    basis = evaluate(layout, functions, design)
    for column in np.unique(functions.column[functions.column > 0]):
        curve = functions.column == column
        yield bend_of([column], coef[:, curve] @ basis[:, curve].T)


def _interactions(layout: Any, coef: np.ndarray, design: np.ndarray) -> Iterator[Bend]:
    """Of the sets of columns with the largest prior variance, which the pilot has learnt."""
    surface = layout.smooth.surface
    kernels, variances = surface.kernels(layout, design), np.sum(surface.roots**2, axis=(1, 2))
    sizes = range(2, 3 if surface.pairs_only else MOST_COLUMNS + 1)
    sets = [list(places) for size in sizes for places in combinations(range(len(variances)), size)]
    for places in sorted(sets, key=lambda places: -variances[places].prod())[:MOST_SETS]:
        values = coef @ surface.part(kernels, places).T[: coef.shape[1]]
        yield bend_of(surface.columns[places], values)


def bend_of(columns: Any, values: np.ndarray) -> Bend:
    """From a part's (draw, row) values."""
    values = values - values.mean(axis=1, keepdims=True)
    mean = values.mean(axis=0)
    selected = bool(np.mean(mean**2) > np.mean((values - mean) ** 2))
    clear = selected and bool(is_clear(values @ mean))
    return Bend(tuple(int(j) for j in columns if j), float(mean.std()), selected, clear)
