"""The response: numbers, two classes coded 0 and 1, or ordered levels coded by their scores."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Source, categorical
from dpm_shrink.support.messages import count, listing, quote

from .factors import Factor, holds_numbers, level_codes, respell
from .row_data import refuse

MOST_LEVELS = 30


def learn_classes(response: Factor, source: Source, family: str) -> tuple[Any, ...] | None:
    """The two classes, negative first, or None for a response that is a number."""
    name, family = response.name, "bernoulli" if family == "bernoulli" else "gaussian"
    values = _values(response, source)
    numeric = isinstance(values, np.ndarray) and holds_numbers(values)
    if family == "gaussian" and not response.computed and values.dtype == object:
        source.require_one_unit(name, np.asarray(values))
    if numeric and not response.computed:
        values = source.numbers(name)
    if numeric and family == "gaussian":
        return None

    seen = categorical(values).remove_unused_categories().categories
    found = f"{count(len(seen), 'different value')} ({listing(map(cells.label, seen), 5)})"
    if family == "gaussian":
        raise ValueError(
            f"The response {quote(name)} is not numeric: it has {found}. "
            'For a response with two classes pass family="bernoulli", and for ordered ones '
            'family="ordinal"; otherwise give numbers.'
        )
    if len(seen) != 2:
        raise ValueError(
            f'family="bernoulli" needs a response with exactly two values, but {quote(name)} has '
            f'{found}. Recode it to two classes, or use family="gaussian" for a measurement.'
        )
    return tuple(map(_plain, seen))


def learn_levels(response: Factor, source: Source, order: tuple[str, ...]) -> Factor:
    """With its levels, the lowest first. `order` is what a formula says of them."""
    name, values = quote(response.name), _values(response, source)
    if isinstance(values, np.ndarray) and holds_numbers(values):
        values = values if response.computed else source.numbers(response.name)
        remedy = "A rating is a whole number or an ordered category: correct it"
        refuse(values % 1 > 0, values, source, f"The response {name}", remedy)
    found = categorical(values)
    levels = tuple(dict.fromkeys(map(cells.label, found.categories)))
    if order:
        levels = order
    elif not found.ordered and not _numbers(levels) and levels == tuple(sorted(levels)):
        raise ValueError(
            f"The levels of the response {name} have no order: {listing(levels)}. Make it an "
            "ordered pandas.Categorical, or give them from the lowest in a formula, as in "
            'C(rating, levels=["poor", "fair", "good"]) ~ ...'
        )
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f'The response {name} has {len(levels):,} levels, and family="ordinal" takes at most '
            f"{MOST_LEVELS}. Join some, or fit it as a number or a count."
        )
    return replace(response, levels=levels)


def scores(levels: tuple[str, ...]) -> tuple[float, ...]:
    """Their own numbers, if those are whole and rise. Otherwise their places, from 1."""
    return _numbers(levels) or tuple(np.arange(1.0, len(levels) + 1).tolist())


def levels_at(levels: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    """From scores, which stay as they are if the levels are numbers."""
    return values if _numbers(levels) else np.array(levels, object)[values.astype(int) - 1]


def _numbers(levels: tuple[str, ...]) -> tuple[float, ...]:
    found: list[Any] = [*map(respell, levels)]
    whole = all(isinstance(own, int | float) and own % 1 == 0 for own in found)
    return tuple(map(float, found)) if whole and all(a < b for a, b in pairwise(found)) else ()


def _values(response: Factor, source: Source) -> Any:
    name = response.name
    values = response.evaluate(source) if response.computed else source.values(name)
    if values.ndim > 1:
        raise ValueError(f"The response {quote(name)} has several columns. Use just one.")
    if pd.isna(values).all():
        raise ValueError(f"The response {quote(name)} is missing in every row. Fill it in.")
    return values


def encode(response: Factor, classes: tuple[Any, ...] | None, source: Source) -> np.ndarray:
    """Floats, with NaN where the response is missing."""
    if response.levels is not None:
        column = categorical(response.evaluate(source))
        codes = level_codes(column, response.levels, response.name, source)
        return np.append(scores(response.levels), np.nan)[codes]
    if classes is None:
        return response.encode(source)[:, 0]
    name, levels = response.name, tuple(map(cells.label, classes))
    column = Factor(name, response.computed, levels).evaluate(source)
    codes = level_codes(categorical(column), levels, name, source)
    return np.where(codes < 0, np.nan, codes)


def _plain(value: Any) -> bool | int | float | str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else cells.label(value)
