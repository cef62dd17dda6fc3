"""How a table was read, kept with a fit so that new rows are read the same way."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from . import cells

_ATTRIBUTE = "dpm_shrink.reading"


@dataclass(frozen=True)
class ColumnReading:
    """How one column was read."""

    decimal: str | None = None
    unit: str | None = None  # a currency, "%", or "" for bare numbers; None if unknown
    missing: tuple[str, ...] = ()  # codes, beyond the usual spellings
    missing_ranges: tuple[tuple[float, float], ...] = ()
    levels: tuple[str, ...] | None = None  # None for numbers
    labels: tuple[tuple[str, str], ...] = ()  # pairs of a stored code and its level
    guessed: tuple[str, ...] = ()  # cells that a fit may know better how to read

    def coded(self, column: Any, decimal: str = ".") -> np.ndarray:
        """Which cells hold a code for a missing value, however spelled: -999 or -999,0."""
        coded = np.zeros(len(column), dtype=bool)
        if not (self.missing or self.missing_ranges):
            return coded
        if not (isinstance(column, np.ndarray) and column.dtype.kind in "fiu"):
            places, distinct = pd.factorize(np.asarray(column, dtype=object), use_na_sentinel=False)
            coded = np.array([cells.label(cell) in self.missing for cell in distinct], bool)[places]
            column = np.array([cells.number(cell, decimal) for cell in distinct], float)[places]
        parsed = (cells.parse_number(text, ".") for text in self.missing if "," not in text)
        with np.errstate(over="ignore"):  # a code is rounded as the column's cells were
            for code in (code for code in parsed if code is not None):
                coded |= (column == code) | (column == _through_float32(code))
        for low, high in self.missing_ranges:
            coded |= (low <= column) & (column <= high)
        return coded


UNKNOWN = ColumnReading()


@dataclass(frozen=True)
class Reading:
    """How a file was read. It travels in a frame's `attrs`, and is saved with a fit."""

    columns: dict[str, ColumnReading] = field(default_factory=dict, hash=False)
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    headerless: tuple[int, ...] = ()  # the widths at which a file is known to have no header

    def of(self, name: str) -> ColumnReading:
        return self.columns.get(name, UNKNOWN)

    def renamed(self, names: Collection[str]) -> "Reading":
        """For a table with these columns, whose names may differ in case or spacing."""
        spare = {loose(name): how for name, how in self.columns.items() if name not in names}
        found = {name: self.columns.get(name) or spare.get(loose(name)) for name in names}
        return replace(self, columns={name: how for name, how in found.items() if how})

    def to_dict(self) -> dict[str, Any]:
        columns = {
            name: {key: value for key, value in vars(how).items() if value != getattr(UNKNOWN, key)}
            for name, how in self.columns.items()
        }
        return vars(self) | {"columns": columns}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Reading":
        fields = _frozen(saved)
        columns = {name: ColumnReading(**how) for name, how in fields.get("columns", {}).items()}
        if any(how.decimal not in (None, ".", ",") for how in columns.values()):
            raise ValueError("a decimal mark is neither a point nor a comma")
        return cls(**fields | {"columns": columns})

    def attach(self, frame: pd.DataFrame) -> None:
        # As text, because pandas copies attributes deeply at every step, and writes them as JSON.
        frame.attrs[_ATTRIBUTE] = json.dumps(self.to_dict())

    @classmethod
    def attached_to(cls, frame: pd.DataFrame) -> "Reading":
        try:
            return cls.from_dict(json.loads(frame.attrs[_ATTRIBUTE]))
        except (LookupError, ValueError, TypeError, AttributeError):
            return cls()


@lru_cache(maxsize=2**16)  # a search for one name goes through all of a wide table's
def loose(name: str) -> str:
    """What is left of a name when case, spacing and a comment's mark do not count."""
    return " ".join(name.casefold().replace("_", " ").split()).lstrip("# ") or name


def _through_float32(code: float) -> float:
    """What is left of a code in a column that was once float32: -99.90000152... of -99.9.

    The code stays as it is where that would be another number, as 100000000 is to 99999999.
    """
    narrow = np.float32(code)
    return float(narrow) if float(str(narrow)) == code else code


def _frozen(value: Any) -> Any:
    """What JSON gave back, with tuples for its lists."""
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
