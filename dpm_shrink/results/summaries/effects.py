"""The expected response as some of the user's columns are set to other values in every row."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files.choices import loose
from dpm_shrink.results.posterior import Posterior, overlaps, remembered
from dpm_shrink.results.predictive.mixture import Predictive, pooled_for_prediction
from dpm_shrink.support.checks import one_of, share
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.inputs import Input, as_source, depending_on
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.table import Table

from .selection import withheld

PLACES, PAIR_PLACES = 30, 12
_DRAWS = 400
_MOVED, _MOVED_FOR_PAIR, _FOR_LEVEL = 100, 25, 1000  # rows, of which each cluster has some


class Effect(NamedTuple):
    along: tuple[Input, ...]  # each column's places
    draws: np.ndarray  # (place, 1 + cluster, draw), all rows first; a pair's places are flattened


def effects(posterior: Posterior, feature: object, prob: float = 0.9) -> pd.DataFrame:
    tail = (1 - share("prob", prob)) / 2
    (along,), draws = effect(posterior, named_input(posterior, feature).name)
    values = along.values if along.levels is None else np.asarray(along.column())
    names: list[object] = [*range(len(posterior.sizes)), "all"]
    points = np.quantile(np.roll(draws, -1, axis=1), [0.5, tail, 1 - tail], axis=2)
    columns = {
        "cluster": np.repeat(np.array(names, object), len(values)),
        "value": np.tile(values, len(names)),
    }
    bands = dict(zip(("median", "lower", "upper"), points.mT.reshape(3, -1), strict=True))
    return pd.DataFrame(columns | bands)


def named_input(posterior: Posterior, name: object) -> Input:
    known = {own.name: own for own in posterior.table.inputs}
    if (found := one_of("column", str(name), posterior.schema.inputs)) not in known:
        raise ValueError(
            f"This fit has its formula's terms, but not the values of {quote(found)} that they "
            "were made from. Fit it again, or pass rows of your own to fit.predict."
        )
    return known[found]


@remembered
def effect(posterior: Posterior, *names: str) -> Effect:
    """A few rows give the shape, and many give the level."""
    alone = len(names) == 1
    along = tuple(
        _places(named_input(posterior, n), PLACES if alone else PAIR_PLACES) for n in names
    )
    grid = np.array([*product(*(own.values for own in along))])
    shape = _set_to(posterior, along, grid, _MOVED if alone else _MOVED_FOR_PAIR)
    middle = np.ravel_multi_index(
        [len(own.values) // 2 for own in along], [len(own.values) for own in along]
    )
    level = _set_to(posterior, along, grid[[middle]], _FOR_LEVEL)
    unstated = withheld(posterior)[:, depending_on(posterior.schema, names)[1]].any(axis=1)
    shape[:, np.append(unstated.any(), unstated)] = np.nan
    response = posterior.problem.model.response
    if response.has_units:
        return Effect(along, shape - shape[middle] + level)
    ratio = np.divide(level, shape[middle], out=np.ones_like(level), where=shape[middle] > 0)
    return Effect(along, np.minimum(shape * ratio, response.largest))


def residuals(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Of some training rows, from the regression of each one's own cluster."""
    own = _means(posterior, posterior.table.X[rows], rows, _row_data_at(posterior.table, rows, {}))[
        1
    ]
    return posterior.table.outcome[rows] - np.median(own, axis=1)


def _places(column: Input, most: int) -> Input:
    """Values that occur, so that a formula can take them all, as evenly spread as they allow."""
    seen = np.unique(column.values[~np.isnan(column.values)])
    if not len(seen):
        raise ValueError(f"Column {quote(column.name)} has no values. Choose another.")
    if column.levels is None and len(seen) > most:
        even = np.searchsorted(seen, np.linspace(seen[0], seen[-1], most)).clip(0, len(seen) - 1)
        seen = seen[np.union1d(even, np.maximum(even - 1, 0)[1:][np.diff(even) == 0])]
    return column._replace(values=seen)


def _sample(posterior: Posterior, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and (1 + cluster, those rows) their shares of the table's and each cluster's weight."""
    rng, labels = np.random.default_rng(0), posterior.labels
    weights = posterior.table.row_data.weights
    weights = np.ones(posterior.rows) if weights is None else weights / weights.max()
    order = np.lexsort((rng.random(posterior.rows), posterior.table.outcome))
    totals, shares = np.bincount(labels, weights), np.zeros(posterior.rows)
    for cluster, total in enumerate(totals):
        own = order[labels[order] == cluster]
        count = int(np.ceil(most * max(total / totals.sum(), len(own) / posterior.rows))) + 2
        if count >= len(own):
            shares[own] = weights[own] / total
        else:  # a systematic sample along the response, in proportion to weight
            spots = (np.arange(count) + 0.5) / count * total
            np.add.at(shares, own[np.searchsorted(np.cumsum(weights[own]), spots)], 1 / count)
    rows = np.flatnonzero(shares)
    within = (labels[rows] == np.arange(len(totals))[:, None]) * shares[rows]
    return rows, np.vstack([totals @ within / totals.sum(), within])


def _set_to(
    posterior: Posterior, along: tuple[Input, ...], grid: np.ndarray, most: int
) -> np.ndarray:
    """(place, 1 + cluster, draw) over about `most` rows."""
    rows, shares = _sample(posterior, most)
    names = [own.name for own in along]
    terms, columns = depending_on(posterior.schema, names)
    repeated = np.tile(rows, len(grid))
    given = {name: named_input(posterior, name).take(repeated) for name in terms.inputs}
    for own, values in zip(along, grid.T, strict=True):
        given[own.name] = own._replace(values=np.repeat(values, len(rows)))
    moved = terms.design(as_source([*given.values()])).reshape(len(grid), len(rows), -1)
    X, found = posterior.table.X[rows], []
    for place, values in zip(grid, moved, strict=True):
        X[:, columns] = values
        row_data = _row_data_at(posterior.table, rows, dict(zip(names, place, strict=True)))
        mixed, within = _means(posterior, X, rows, row_data)
        found.append(np.vstack([shares[0] @ mixed, shares[1:] @ within]))
    return np.stack(found)


def _row_data_at(table: Table, rows: np.ndarray, values: Mapping[str, Any]) -> RowData:
    """Of training rows as new subjects, with columns set to values that an exposure follows too."""
    moved = {
        option: np.broadcast_to(value, len(rows))
        for option, origin in table.schema.facts
        for name, value in values.items()
        if option in ("offset", "exposure") and loose(str(origin)) == loose(name)
    }
    return table.row_data.take(rows)._replace(subject=None, **moved)


def _means(
    posterior: Posterior, X: np.ndarray, rows: np.ndarray, row_data: RowData
) -> tuple[np.ndarray, np.ndarray]:
    predict, matches = _matched(posterior)
    informing = None
    if posterior.problem.members:
        varying, held = _within_subjects(posterior)
        informing = np.where(varying, held[rows], X)
    return predict.means_by_draw(X, matches[posterior.labels[rows]], row_data, informing)


@remembered
def _within_subjects(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The columns that vary within subjects, and each row as its cluster's weight saw it.

    A subject stays in its cluster while such a column, as time, goes by.
    """
    members, X = posterior.problem.members, posterior.table.X
    assert members is not None
    joint = posterior.problem.model.covariates.modelled
    return members.varies(X), X if joint else members.seen_means(X)[members.of_row]


@remembered
def _matched(posterior: Posterior) -> tuple[Predictive, np.ndarray]:
    """With (cluster, draw) the component that holds most of the cluster's rows."""
    draws, clusters = pooled_for_prediction(posterior, _DRAWS), len(posterior.sizes)
    predict = Predictive(posterior.problem, draws)
    shared = overlaps(draws, draws.per_draw["labels"], posterior.labels, clusters)
    each = np.split(predict.components.arrange(shared), predict.components.first[1:])
    return predict, predict.components.first + np.column_stack([d.argmax(axis=0) for d in each])
