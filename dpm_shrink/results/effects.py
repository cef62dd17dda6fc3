"""The expected response as some of the user's columns are set to other values in every row."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.support.checks import one_of, share
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.inputs import Input, as_source, depending_on

from .posterior import Posterior, overlaps, remembered
from .predictive import Predictive, pooled_for_prediction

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
    draws = shape - shape[middle] + _set_to(posterior, along, grid[[middle]], _FOR_LEVEL)
    response = posterior.problem.model.response
    return Effect(along, draws if response.has_units else draws.clip(0, response.largest))


def residuals(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Of some training rows, from the regression of each one's own cluster."""
    own = _means(posterior, posterior.table.X[rows], rows)[1]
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
    """Rows, and (1 + cluster, those rows) their shares in the table and in each cluster."""
    rng, sizes = np.random.default_rng(0), posterior.sizes
    counts = np.minimum(sizes, np.ceil(most * sizes / posterior.rows).astype(int) + 2)
    members = (np.flatnonzero(posterior.labels == cluster) for cluster in range(len(sizes)))
    rows = np.concatenate([rng.permutation(m)[:n] for m, n in zip(members, counts, strict=True)])
    within = (posterior.labels[rows] == np.arange(len(sizes))[:, None]) / counts[:, None]
    return rows, np.vstack([sizes @ within / posterior.rows, within])


def _set_to(
    posterior: Posterior, along: tuple[Input, ...], grid: np.ndarray, most: int
) -> np.ndarray:
    """(place, 1 + cluster, draw) over about `most` rows."""
    rows, shares = _sample(posterior, most)
    terms, columns = depending_on(posterior.schema, (own.name for own in along))
    repeated = np.tile(rows, len(grid))
    given = {name: named_input(posterior, name).take(repeated) for name in terms.inputs}
    for own, values in zip(along, grid.T, strict=True):
        given[own.name] = own._replace(values=np.repeat(values, len(rows)))
    moved = terms.design(as_source([*given.values()])).reshape(len(grid), len(rows), -1)
    X, found = posterior.table.X[rows], []
    for values in moved:
        X[:, columns] = values
        mixed, within = _means(posterior, X, rows)
        found.append(np.vstack([shares[0] @ mixed, shares[1:] @ within]))
    return np.stack(found)


def _means(posterior: Posterior, X: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    predict, matches = _matched(posterior)
    facts = posterior.table.facts.take(rows)._replace(subject=None)  # as for a new subject
    return predict.means_by_draw(X, matches[posterior.labels[rows]], facts)


@remembered
def _matched(posterior: Posterior) -> tuple[Predictive, np.ndarray]:
    """With (cluster, draw) the component that holds most of the cluster's rows."""
    draws, clusters = pooled_for_prediction(posterior, _DRAWS), len(posterior.sizes)
    predict = Predictive(posterior.problem, draws)
    shared = overlaps(draws, draws.per_draw["labels"], posterior.labels, clusters)
    each = np.split(predict.components.arrange(shared), predict.components.first[1:])
    return predict, predict.components.first + np.column_stack([d.argmax(axis=0) for d in each])
