"""The expected response as some of the user's columns are set to other values in every row."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.checks import share
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.inputs import Input

from .interventions import averaged, means, named_input, unstated

PLACES, PAIR_PLACES = 30, 12
_MOVED, _MOVED_FOR_PAIR = 100, 20  # rows in every draw, of which each cluster has some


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


@remembered
def effect(posterior: Posterior, *names: str) -> Effect:
    alone = len(names) == 1
    along = tuple(
        _places(named_input(posterior, n), PLACES if alone else PAIR_PLACES) for n in names
    )
    grid = np.array([*product(*(own.values for own in along))])
    draws = averaged(posterior, along, grid, _MOVED if alone else _MOVED_FOR_PAIR)
    draws[:, unstated(posterior, names)] = np.nan
    return Effect(along, draws)


def residuals(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Of some training rows, from the regression of each one's own cluster."""
    own = means(posterior, posterior.table.X[rows], rows, {}, labels=posterior.labels)[1]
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
