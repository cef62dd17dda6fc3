"""Where reading a column as numbers loses what its cells said, as it does for identifiers."""

import json
from collections.abc import Mapping, Sequence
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
    """The cells as objects, with None at the gaps."""
    return np.where(gaps, np.array(None), np.fromiter(column, object, len(column)))


def is_code(cell: object) -> bool:
    """Whether these are digits that a float would not give back: 007, or too many."""
    text = str(cell)
    return text.isdecimal() and len(text) > 1 and (text[0] == "0" or float(text) >= EXACT)


def merged_pair(column: Sequence[Any], values: np.ndarray) -> tuple[str, str] | None:
    """Two cells that are spelled differently, and were read as one value."""
    codes, distinct = pd.factorize(values)
    if len(distinct) == len(values):
        return None
    present = codes >= 0
    codes, spelled = codes[present], np.fromiter(column, object, len(column))[present]
    firsts = spelled[np.unique(codes, return_index=True)[1]][codes]
    rows = np.flatnonzero(spelled != firsts)
    pairs = ((cells.label(firsts[row]), cells.label(spelled[row])) for row in rows)
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


def record_merged(frame: pd.DataFrame, spelled: Spelled) -> Merged:
    """Kept with the frame, as only a later call can tell which column holds identifiers."""
    columns = frame.copy(deep=False)
    columns.attrs = {}  # or pandas would copy them for each column
    pairs = {n: merged_pair(spelled[n], c.to_numpy()) for n, c in columns.items() if n in spelled}
    merged = {name: pair for name, pair in pairs.items() if pair}
    if merged:
        frame.attrs[_ATTRIBUTE] = json.dumps(merged)
    return merged


def recorded_merged(attrs: Mapping[Any, Any]) -> Merged:
    """What `record_merged` kept in a frame's `attrs`, if anything."""
    try:
        return {name: (a, b) for name, (a, b) in json.loads(attrs[_ATTRIBUTE]).items()}
    except (LookupError, ValueError, TypeError, AttributeError):
        return {}


def merged_note(name: str, pair: tuple[str, str]) -> str:
    return (
        f"In column {quote(name)}, {quote(pair[0])} and {quote(pair[1])} were read as one value. "
        f"If they are different identifiers, use read_table(path, text={quote(name)})."
    )
