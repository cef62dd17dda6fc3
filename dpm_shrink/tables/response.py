"""The response: numbers, two classes coded 0 and 1, or ordered levels coded by their scores."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Source, categorical
from dpm_shrink.support.messages import count, listing, quote

from .factors import Factor, holds_numbers, led_by, respell
from .formulas.levels import Lead
from .row_data import refuse

MOST_LEVELS = 30  # with more, a rating is as good as a number
_ORDER = (
    "Make it an ordered pandas.Categorical, or give its levels from the lowest in a formula, as in "
    'C(rating, levels=["poor", "fair", "good"]) ~ ...'
)
# A survey's usual codes for no answer: negative ones, 6 to 9, 77, 98 and the like.
_CODE = re.compile(r"-\d+|[6-9]|(\d)\1+|9+\d")
_NO_ANSWER = re.compile(
    r"\b(?:(?:do|does|did)(?: not|n\W?t) (?:know|apply|answer)|dk|refus(?:ed|al)|declined|skipped"
    r"|no (?:answer|response)|not (?:applicable|answered|asked|stated|ascertained)|inapplicable"
    r"|n/a|missing|unknown|(?:prefer|rather) not)\b",
    re.IGNORECASE,
)
# These may be the middle of a scale, but not an end.
_UNDECIDED = re.compile(
    r"\b(?:not sure|unsure|undecided|no opinion|can(?:not|\W?t) (?:say|choose))\b", re.IGNORECASE
)


def learn_classes(
    response: Factor, source: Source, family: str, leads: list[Lead]
) -> tuple[Any, ...] | None:
    """The two classes, negative first, or None for a response that is a number."""
    name, binary = response.name, family == "bernoulli"
    values = _values(response, source)
    if not binary and values.dtype.kind == "f":
        return None
    if not binary and values.dtype == object:
        source.require_one_unit(name, np.asarray(values))

    seen = categorical(values).remove_unused_categories().categories
    found = f"{count(len(seen), 'different value')} ({listing(map(cells.label, seen), 5)})"
    if not binary:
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
    classes = {cells.label(value): _plain(value) for value in seen}
    return tuple(classes[level] for level in led_by(tuple(classes), leads, name))


def learn_levels(response: Factor, source: Source, leads: list[Lead]) -> Factor:
    """An ordinal response with its levels, the lowest first."""
    name, values = quote(response.name), _values(response, source)
    if values.dtype.kind == "f":
        remedy = "A rating is a whole number or an ordered category: correct it"
        refuse(values % 1 > 0, values, source, f"The response {name}", remedy)
    found = categorical(values)
    levels = tuple(dict.fromkeys(map(cells.label, found.categories)))
    if any(lead.is_reference for lead in leads):
        raise ValueError(f"The response {name} has an order, and no reference level. {_ORDER}")
    if leads:
        levels = leads[-1].levels
    elif not found.ordered and not _numbers(levels):
        if levels == tuple(sorted(levels)):
            raise ValueError(
                f"The levels of the response {name} have no order: {listing(levels)}. {_ORDER}"
            )
        source.notes.append(
            f"The response {name} is an unordered category, whose levels were taken to rise in "
            f"the order that it lists them: {listing(levels, MOST_LEVELS)}. {_ORDER}"
        )
    if doubted := _non_answers(levels, {*map(cells.label, found.dropna().unique())}):
        source.notes.append(
            f"The response {name} has {listing(doubted)}, which may stand for no answer, yet each "
            "is fitted as a level of the rating. If so, make those cells missing, as "
            "read_table(path, missing=[...]) does."
        )
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f'The response {name} has {len(levels):,} levels, and family="ordinal" takes at most '
            f"{MOST_LEVELS}. Join some, or fit it as a number or a count."
        )
    return replace(response, levels=levels)


def _non_answers(levels: tuple[str, ...], seen: set[str]) -> list[str]:
    """The levels in use that may mean no answer: by their words, or as codes beyond a gap."""
    found = [level for level in levels if _NO_ANSWER.search(level)]
    found += [end for end in (levels[0], levels[-1]) if _UNDECIDED.search(end)]
    numbers = np.array(_numbers(tuple(level for level in levels if level in seen)))
    if len(numbers) > 2 and not np.array_equal(numbers, -numbers[::-1]):
        steps = np.diff(numbers)
        runs = np.split(numbers, 1 + np.flatnonzero(steps > steps.min()))
        scale = max(runs, key=lambda run: (run[0] in (0, 1), len(run)))
        beyond = [cells.label(number) for number in numbers if number not in scale]
        found += beyond if all(map(_CODE.fullmatch, beyond)) else []
    return [level for level in dict.fromkeys(found) if level in seen]


def scores(levels: tuple[str, ...]) -> tuple[float, ...]:
    """The number for each level: itself, if all are whole and rise, or else its place from 1."""
    return _numbers(levels) or tuple(np.arange(1.0, len(levels) + 1).tolist())


def levels_at(levels: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    """The levels with these scores. Levels that are numbers stay numbers."""
    return values if _numbers(levels) else np.array(levels, object)[values.astype(int) - 1]


def _numbers(levels: tuple[str, ...]) -> tuple[float, ...]:
    """The levels as numbers if they are whole and rise, and otherwise nothing."""
    found: list[Any] = [*map(respell, levels)]
    whole = all(isinstance(value, int | float) and value % 1 == 0 for value in found)
    return tuple(map(float, found)) if whole and all(a < b for a, b in pairwise(found)) else ()


def _values(response: Factor, source: Source) -> Any:
    """The response's column: floats if it holds numbers, and otherwise as it is."""
    name = response.name
    values = response.evaluate(source) if response.computed else source.values(name)
    if values.ndim > 1:
        raise ValueError(f"The response {quote(name)} has several columns. Use just one.")
    if pd.isna(values).all():
        raise ValueError(f"The response {quote(name)} is missing in every row. Fill it in.")
    numeric = isinstance(values, np.ndarray) and holds_numbers(values)
    return source.numbers(name) if numeric and not response.computed else values


def encode(response: Factor, classes: tuple[Any, ...] | None, source: Source) -> np.ndarray:
    """The response as floats, (rows,), with NaN where it is missing."""
    levels = tuple(map(cells.label, classes)) if classes else response.levels
    if levels is None:
        return response.encode(source)[:, 0]
    codes = replace(response, levels=levels).codes(source)
    return np.append((0, 1) if classes else scores(levels), np.nan)[codes]


def _plain(value: Any) -> bool | int | float | str:
    """A class as a value that JSON can hold."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else cells.label(value)
