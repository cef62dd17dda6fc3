"""The response: numbers, or two classes coded 0 and 1."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Source, categorical
from dpm_shrink.support.messages import count, listing, quote

from .factors import Factor, holds_numbers, level_codes


def learn_classes(response: Factor, source: Source, family: str) -> tuple[Any, ...] | None:
    """The two classes, negative first, or None for a response that is a number."""
    name, family = response.name, "bernoulli" if family == "bernoulli" else "gaussian"
    values = response.evaluate(source) if response.computed else source.values(name)
    if values.ndim > 1:
        raise ValueError(f"The response {quote(name)} has several columns. Use just one.")
    if pd.isna(values).all():
        raise ValueError(f"The response {quote(name)} is missing in every row. Fill it in.")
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
            'For a response with two classes pass family="bernoulli"; otherwise give numbers.'
        )
    if len(seen) != 2:
        raise ValueError(
            f'family="bernoulli" needs a response with exactly two values, but {quote(name)} has '
            f'{found}. Recode it to two classes, or use family="gaussian" for a measurement.'
        )
    return tuple(map(_plain, seen))


def encode(response: Factor, classes: tuple[Any, ...] | None, source: Source) -> np.ndarray:
    """Floats, with NaN where the response is missing."""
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
