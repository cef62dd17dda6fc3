"""Which of the user's columns matter, by any route, and which pairs are most worth a look.

A route is the mean, membership, or a further predictor: the spread or a point mass.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered

from . import trend
from .bends import Bend, bends, group_bends
from .gates import gate_coefficients
from .profiles import profiles
from .terms import absences, lines

Effect = tuple[tuple[str, ...], float, bool]  # the user's columns, an sd over the rows, if clear
_ROUTES = {"mass": "point_mass"}  # predictors whose route has another name


def importance(posterior: Posterior) -> pd.DataFrame:
    """A row for each column, in the table's order."""
    sizes, clear = _by_route(posterior)
    return sizes.assign(selected=clear.any(axis=1)).reset_index(names="column")


def ranked_columns(posterior: Posterior, route: str = "mean") -> list[str]:
    """Those that clearly matter by one route, the strongest first."""
    sizes, clear = _by_route(posterior)
    if route not in sizes:
        return []
    return list(sizes[route][clear[route]].sort_values(ascending=False, kind="stable").index)


def selected_pairs(posterior: Posterior) -> list[tuple[str, ...]]:
    """The clear interactions of two of the user's columns, the largest first."""
    known = {column.name for column in posterior.table.inputs}
    each = (names for names, _, clear in _named(posterior, bends(posterior)) if clear)
    return list(dict.fromkeys(names for names in each if len(names) == 2 and known >= {*names}))


@remembered
def _by_route(posterior: Posterior) -> tuple[pd.DataFrame, pd.DataFrame]:
    """(column, route) sizes, added up as if effects were uncorrelated, and whether any is clear."""
    routes = {"mean": _on_mean(posterior), "spread": (), "membership": _on_membership(posterior)}
    for name in posterior.problem.model.response.predictors[1:]:
        routes[_ROUTES.get(name, name)] = _named(posterior, bends(posterior, name))
    place = {name: number for number, name in enumerate(posterior.schema.inputs)}
    sizes, clear = np.zeros((len(place), len(routes))), np.zeros((len(place), len(routes)), bool)
    for route, effects in enumerate(routes.values()):
        for names, size, is_clear in effects:
            columns = [place[name] for name in names]
            sizes[columns, route] = np.hypot(sizes[columns, route], np.nan_to_num(size))
            clear[columns, route] |= is_clear
    return pd.DataFrame(sizes, [*place], [*routes]), pd.DataFrame(clear, [*place], [*routes])


def _named(posterior: Posterior, parts: Iterable[Bend], unit: float = 1.0) -> Iterator[Effect]:
    """With the user's columns in place of positions in the design, and sizes times `unit`."""
    sources = {j + 1: v.sources for v in posterior.schema.variables for j in v.columns}
    for columns, size, _, clear in parts:
        yield tuple(dict.fromkeys(name for j in columns for name in sources[j])), size * unit, clear


def _on_mean(posterior: Posterior) -> Iterator[Effect]:
    """The common terms, and each group's lines and curves, by its share of the rows."""
    unit = posterior.problem.scaling.y_scale
    yield from _named(posterior, bends(posterior) + absences(posterior), unit)
    for k in range(max(posterior.groups, 1)):
        slopes = lines(posterior, trend.coefficients(posterior, k))
        share = posterior.row_counts[k] / posterior.rows
        yield from _named(posterior, [*slopes, *group_bends(posterior, k)], unit * share**0.5)


def _on_membership(posterior: Posterior) -> Iterator[Effect]:
    """By the gates' log odds, or else by how far the groups' means lie apart, in sds."""
    if posterior.groups < 2:
        return
    if posterior.has_gates:
        for k in range(posterior.groups):
            slopes = lines(posterior, gate_coefficients(posterior)[:, :, k])
            yield from _named(posterior, slopes, (posterior.row_counts[k] / posterior.rows) ** 0.5)
        return
    table = profiles(posterior).query(f"role == 'covariate' and cluster < {posterior.groups}")
    for name, rows in table.groupby("column", sort=False):
        yield (str(name),), rows["gap"].abs().max(), bool(rows["selected"].any())
