"""The parts of a smooth term, each by the columns that it is a function of."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dpm_shrink.models.terms.smooth import SURFACE, Functions, evaluate
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior

_DRAWS, _ROWS = 400, 400
MOST_SETS, MOST_COLUMNS = 40, 4  # of the surface's columns, and in a set

Part = tuple[tuple[int, ...], np.ndarray]  # positions in the design, and (draw, row) centred values


def smooth_parts(posterior: Posterior, role: str) -> Iterator[Part]:
    """Each column's function, and then the surface's terms. A mean's curve includes the groups'."""
    layout, draws = posterior.problem.layout, posterior.parameters(_DRAWS)
    functions = layout.smooth.functions[role]
    coef = draws.per_draw["smooth_coef" if role == "mean" else f"{role}_smooth_coef"]
    if role == "mean" and "own_curves" in draws.per_cluster:
        own = draws.per_cluster["own_curves"] * draws.per_cluster["size"][:, None]
        coef = np.hstack([coef, np.add.reduceat(own, draws.first) / posterior.units])
        functions = Functions.joined([functions, layout.smooth.functions["own_curves"]])
    design = _some_rows(posterior)
    on_surface = functions.shape == SURFACE
    yield from _by_column(posterior, functions.take(~on_surface), coef[:, ~on_surface], design)
    if not on_surface.any():
        return
    surface = layout.smooth.surface
    kernels = surface.kernels(layout, design)
    for places in _largest_sets(np.sum(surface.roots**2, axis=(1, 2)), surface.pairs_only):
        values = coef[:, on_surface] @ surface.part(kernels, places).T[: on_surface.sum()]
        yield tuple(surface.columns[list(places)].tolist()), values - values.mean(axis=1)[:, None]


def own_parts(posterior: Posterior, cluster: int) -> Iterator[Part]:
    """A group's own curves."""
    coef = posterior.of_cluster("own_curves", cluster, evenly(posterior.shape[1], _DRAWS // 4))
    functions = posterior.problem.layout.smooth.functions["own_curves"]
    design = posterior.problem.design[posterior.rows_of(cluster, _ROWS)]
    return _by_column(posterior, functions, np.concatenate(coef), design)


def _some_rows(posterior: Posterior) -> np.ndarray:
    return posterior.problem.scaling.design(posterior.table.X[evenly(posterior.rows, _ROWS)])


def _by_column(
    posterior: Posterior, functions: Functions, coef: np.ndarray, design: np.ndarray
) -> Iterator[Part]:
    basis = evaluate(posterior.problem.layout, functions, design)
    basis -= basis.mean(axis=0)
    for column in np.unique(functions.column[functions.column > 0]).tolist():
        own = functions.column == column
        yield (column,), coef[:, own] @ basis[:, own].T


def _largest_sets(variances: np.ndarray, pairs_only: bool) -> list[tuple[int, ...]]:
    """By their prior variance, which the pilot has learnt."""
    sizes = range(2, 3 if pairs_only else MOST_COLUMNS + 1)
    sets = [own for size in sizes for own in combinations(range(len(variances)), size)]
    return sorted(sets, key=lambda own: -variances[list(own)].prod())[:MOST_SETS]
