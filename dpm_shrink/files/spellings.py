"""Where reading a column as numbers loses what its cells said, as it does for identifiers."""

import json
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import quote

from . import cells

EXACT = 2**53  # from here on, neighbouring whole numbers share a float
_ATTRIBUTE = "dpm_shrink.merged"

Spelled = dict[str, Sequence[Any]]  # each column's cells, as its file has them
Merged = dict[str, tuple[str, str]]  # by column, two spellings that became one value


def as_spelled(column: Sequence[Any], gaps: np.ndarray) -> np.ndarray:
    values = np.fromiter(column, object, len(column))
    values[gaps] = None
    return values


def long_integers(column: Sequence[Any], values: np.ndarray) -> np.ndarray | None:
    """The cells as integers, if they all are and the floats `values` have rounded some."""
    if values.dtype.kind != "f" or not (np.abs(values) >= EXACT).any():
        return None
    if not all(isinstance(cell, int | str) for cell in column):
        return None
    try:
        return np.array([int(cell) for cell in column], np.int64)
    except (ValueError, OverflowError):
        return None


def is_code(cell: object) -> bool:
    """Whether these are digits that a float would not give back: 007, or too many."""
    text = str(cell)
    return text.isdecimal() and len(text) > 1 and (text[0] == "0" or Decimal(text) >= EXACT)


def merged_pair(column: Sequence[Any], values: np.ndarray) -> tuple[str, str] | None:
    """Two cells that are spelled differently, and were read as one value."""
    codes, distinct = pd.factorize(values)
    if len(distinct) == len(values):
        return None
    present = codes >= 0
    codes, spelled = codes[present], np.fromiter(column, object, len(column))[present]
    firsts = np.empty(len(distinct), object)
    firsts[codes[::-1]] = spelled[::-1]
    rows = np.flatnonzero(spelled != firsts[codes])
    pairs = ((cells.label(firsts[codes[row]]), cells.label(spelled[row])) for row in rows)
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


def record_merged(frame: pd.DataFrame, spelled: Spelled) -> Merged:
    """Kept with the frame, as only a later call can tell which column holds identifiers."""
    columns = frame.copy(deep=False)
    columns.attrs = {}  # or pandas would copy them for each column
    merged = {
        str(name): pair
        for name, values in columns.items()
        if name in spelled and (pair := merged_pair(spelled[str(name)], values.to_numpy()))
    }
    if merged:
        frame.attrs[_ATTRIBUTE] = json.dumps(merged)
    return merged


def recorded_merged(attrs: Mapping[Any, Any]) -> Merged:
    try:
        return {name: (a, b) for name, (a, b) in json.loads(attrs[_ATTRIBUTE]).items()}
    except (LookupError, ValueError, TypeError, AttributeError):
        return {}


def merged_note(name: str, pair: tuple[str, str]) -> str:
    return (
        f"In column {quote(name)}, {quote(pair[0])} and {quote(pair[1])} were read as one value. "
        f"If they are different identifiers, use read_table(path, text={quote(name)})."
    )
