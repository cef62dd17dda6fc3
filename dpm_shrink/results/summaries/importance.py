"""Which of the user's columns matter, by any route, and which pairs are most worth a look."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.models.responses.spread import SPREAD
from dpm_shrink.results.posterior import Posterior, remembered

from .bends import bend_of, bends
from .profiles import profiles
from .selection import clear_slopes
from .smooth_parts import own_parts, smooth_parts
from .terms import terms

Effect = tuple[Sequence[str], float, bool]  # the user's columns, an sd over the rows, and if clear


@remembered
def importance(posterior: Posterior) -> pd.DataFrame:
    """In the table's order. A route's effects are added as if they were uncorrelated."""
    routes = {
        "mean": _on_mean(posterior),
        "spread": _trends(posterior, SPREAD),
        "membership": _on_membership(posterior),
    }
    if posterior.problem.point is not None:
        routes["point_mass"] = _trends(posterior, MASS)
    place = {name: number for number, name in enumerate(posterior.schema.inputs)}
    sizes, clear = np.zeros((len(routes), len(place))), np.zeros((len(routes), len(place)), bool)
    for route, effects in enumerate(routes.values()):
        for names, size, selected in effects:
            own = [place[name] for name in names]
            sizes[route, own] = np.hypot(sizes[route, own], np.nan_to_num(size))
            clear[route, own] |= selected
    frame = pd.DataFrame({"column": list(place), **dict(zip(routes, sizes, strict=True))})
    frame = frame.assign(selected=clear.any(axis=0))
    return frame.join(pd.DataFrame(clear.T, columns=[f"_{route}" for route in routes]))


def importance_table(posterior: Posterior) -> pd.DataFrame:
    frame = importance(posterior)
    return frame[[name for name in frame if not name.startswith("_")]].copy()


def ranked_columns(posterior: Posterior, route: str = "mean") -> list[str]:
    """Those that clearly matter by one route, the strongest first."""
    frame = importance(posterior)
    if route not in frame:
        return []
    return list(frame[frame[f"_{route}"]].sort_values(route, ascending=False, kind="stable").column)


def selected_pairs(posterior: Posterior) -> list[tuple[str, ...]]:
    known = {own.name for own in posterior.table.inputs}
    each = (_named(posterior, bend.columns) for bend in bends(posterior) if bend.clear)
    return list(dict.fromkeys(names for names in each if len(names) == 2 and known >= {*names}))


def _named(posterior: Posterior, columns: Sequence[int]) -> tuple[str, ...]:
    """The user's columns behind these positions in the design."""
    return tuple(dict.fromkeys(name for j in columns for name in _sources(posterior)[j - 1]))


@remembered
def _sources(posterior: Posterior) -> dict[int, tuple[str, ...]]:
    return {j: v.sources for v in posterior.schema.variables for j in v.columns}


def _of_slopes(posterior: Posterior, gates: bool) -> Iterator[Effect]:
    """Each feature's root mean square over the rows' groups."""
    table, X = clear_slopes(posterior, gates=gates, centred=True), posterior.table.X
    X = np.where(np.isnan(X), np.nan, posterior.problem.scaling.centred(X))
    shape, groups = (len(posterior.sizes), X.shape[1]), max(posterior.groups, 1)
    median, clear = (
        table[own].to_numpy().reshape(shape)[:groups] for own in ("median", "selected")
    )
    largest = np.maximum(np.fmax.reduce(abs(X), initial=0.0), 1e-300)  # squares may overflow
    spread = np.ma.masked_invalid(X / largest).std(axis=0).filled(0.0) * largest
    shares = np.sqrt(posterior.row_counts[:groups, None] / posterior.rows)
    sizes = np.hypot.reduce(np.nan_to_num(median) * spread * shares, initial=0.0)
    clear = clear.any(axis=0) & (spread > 0)
    return ((_named(posterior, [1 + j]), sizes[j], clear[j]) for j in range(shape[1]))


def _on_mean(posterior: Posterior) -> Iterator[Effect]:
    yield from _of_slopes(posterior, False)
    for columns, size, _, clear in bends(posterior):
        yield _named(posterior, columns), size * posterior.problem.scaling.y_scale, clear
    for cluster in range(posterior.groups * posterior.holds("own_curves")):
        unit = (
            posterior.problem.scaling.y_scale
            * (posterior.row_counts[cluster] / posterior.rows) ** 0.5
        )
        for bend in (bend_of(*part) for part in own_parts(posterior, cluster)):
            yield _named(posterior, bend.columns), bend.size * unit, bend.clear
    if (gaps := posterior.problem.layout.gaps) is not None:
        absences = terms(posterior).iloc[len(posterior.schema.regressors) :][: len(gaps)]
        for column, size, selected in zip(
            gaps, absences["size"], absences["selected"], strict=True
        ):
            yield _named(posterior, [column]), size, selected


def _on_membership(posterior: Posterior) -> Iterator[Effect]:
    """By the gates' log odds, or else by how far the groups' means lie apart, in sds."""
    if posterior.groups < 2:
        return
    if posterior.holds("gates"):
        yield from _of_slopes(posterior, True)
        return
    table = profiles(posterior).query(f"role == 'covariate' and cluster < {posterior.groups}")
    for name, own in table.groupby("column", sort=False):
        yield [str(name)], own["gap"].abs().max(), bool(own["selected"].any())


def _trends(posterior: Posterior, predictor: str) -> Iterator[Effect]:
    if posterior.holds(f"{prefix_of(predictor)}smooth_coef"):
        for bend in (bend_of(*part) for part in smooth_parts(posterior, predictor)):
            yield _named(posterior, bend.columns), bend.size, bend.clear
    if retired := posterior.problem.settings.row.retired:
        for column, size, clear in retired.trends(posterior, predictor):
            yield _named(posterior, [column]), size, clear
