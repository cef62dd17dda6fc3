"""Partial dependence: the expected response as columns are set to other values in every row."""

from itertools import product

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.inputs import Input
from dpm_shrink.tables.response import levels_at

from .bands import bands
from .interventions import averaged, distinct_values, means, named_input

PLACES, PAIR_PLACES = 30, 12  # along a column alone, and along each of a pair
_MOVED, _MOVED_FOR_PAIR = 100, 20  # rows in every draw, of which each cluster has some


def effects(posterior: Posterior, feature: object, prob: float, by_level: bool) -> pd.DataFrame:
    """A row for each cluster and value; `by_level`, such a table for each level of the response."""
    name = named_input(posterior, feature).name
    if not by_level:
        (along,), draws = effect(posterior, name)
        return _table(posterior, along, draws, prob)
    along, chances = level_effects(posterior, name)
    tables = (_table(posterior, along, draws, prob).assign(level=k) for k, draws in chances.items())
    return pd.concat(tables, ignore_index=True)


def _table(posterior: Posterior, along: Input, draws: np.ndarray, prob: float) -> pd.DataFrame:
    values = along.values if along.levels is None else np.asarray(along.column())
    clusters = np.array([*range(len(posterior.sizes)), "all"], object)
    columns = {"cluster": np.repeat(clusters, len(values)), "value": np.tile(values, len(clusters))}
    return pd.DataFrame(columns | bands(np.roll(draws, -1, axis=1).swapaxes(0, 1), prob))


@remembered
def effect(posterior: Posterior, *names: str) -> tuple[tuple[Input, ...], np.ndarray]:
    """Along one of the user's columns, or over the grid of two.

    It gives each column at its places, and (place, 1 + cluster, draw) means. A pair's places are
    flattened, and the mean over all the rows comes before the clusters'.
    """
    places, rows = (PLACES, _MOVED) if len(names) == 1 else (PAIR_PLACES, _MOVED_FOR_PAIR)
    along = tuple(_places(named_input(posterior, name), places) for name in names)
    grid = np.array([*product(*(column.values for column in along))])
    return along, averaged(posterior, along, grid, rows)


@remembered
def level_effects(posterior: Posterior, name: str) -> tuple[Input, dict[object, np.ndarray]]:
    """The column at its places, and each level's (place, 1 + cluster, draw) mean probability."""
    codes, along = level_codes(posterior), _places(named_input(posterior, name), PLACES)
    each = [averaged(posterior, [along], along.values[:, None], _MOVED, level=k) for k in codes]
    return along, dict(zip(codes.index, each / np.sum(each, axis=0), strict=True))


def level_codes(posterior: Posterior) -> pd.Series:
    """The number that stands for each of the response's levels, indexed by the level."""
    schema = posterior.schema
    if schema.classes:
        return pd.Series(range(len(schema.classes)), [*schema.classes])
    if not schema.response.levels:
        raise ValueError(
            f"The response {quote(schema.target)} was fitted as a number, so it has no levels to "
            'give the chances of. Fit it with family="bernoulli" or family="ordinal", or use '
            "fit.sample for the chance of any event."
        )
    return pd.Series(schema.scores, levels_at(schema.response.levels, np.array(schema.scores, int)))


def residuals(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Of some training rows, from the regression of the cluster that each is assigned to."""
    fitted = means(posterior, rows, labels=posterior.labels)[1]
    return posterior.table.outcome[rows] - np.median(fitted, axis=1)


def _places(column: Input, most: int) -> Input:
    """Values that occur, so that a formula can take them all, as evenly spread as they allow."""
    seen = distinct_values(column)
    if column.levels is None and len(seen) > most:
        even = np.searchsorted(seen, np.linspace(seen[0], seen[-1], most)).clip(0, len(seen) - 1)
        seen = seen[np.union1d(even, np.maximum(even - 1, 0)[1:][np.diff(even) == 0])]
    return column._replace(values=seen)
