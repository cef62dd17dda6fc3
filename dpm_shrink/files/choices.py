"""How a table was read, kept with a fit so that new rows are read the same way."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from . import cells

_ATTRIBUTE = "dpm_shrink.reading"


@dataclass(frozen=True)
class ColumnReading:
    decimal: str | None = None
    unit: str | None = None  # a currency, "%", or "" for bare numbers; None if unknown
    missing: tuple[str, ...] = ()  # codes, beyond the usual spellings
    missing_ranges: tuple[tuple[float, float], ...] = ()
    levels: tuple[str, ...] | None = None  # None for numbers
    labels: tuple[tuple[str, str], ...] = ()  # pairs of a stored code and its level
    guessed: tuple[str, ...] = ()  # cells that a fit may know better how to read

    def coded(self, column: Any, decimal: str = ".") -> np.ndarray:
        """Which cells hold a code for a missing value, however spelled: -999 or -999,0."""
        if not (self.missing or self.missing_ranges):
            return np.zeros(len(column), dtype=bool)
        parsed = (cells.parse_number(text, ".") for text in self.missing if "," not in text)
        numbers = {twin for number in parsed if number is not None for twin in _twins(number)}
        ranges = [(min(_twins(a)), max(_twins(b))) for a, b in self.missing_ranges]

        def is_code(cell: object) -> bool:
            number = cells.number(cell, decimal)
            return cells.label(cell) in self.missing or (
                number is not None
                and (number in numbers or any(a <= number <= b for a, b in ranges))
            )

        if isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
            with np.errstate(over="ignore"):  # a code is rounded as the column's cells were
                stored = np.array([*numbers], column.dtype if column.dtype.kind == "f" else float)
                inside = [(a <= column) & (column <= b) for a, b in ranges]
            listed = np.isin(column, stored[np.isfinite(stored) == np.isfinite([*numbers])])
            return np.logical_or.reduce([listed, *inside])
        codes, distinct = pd.factorize(np.asarray(column, dtype=object))
        return np.array([*map(is_code, distinct), False])[codes]


UNKNOWN = ColumnReading()


@dataclass(frozen=True)
class Reading:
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
        columns = {
            name: ColumnReading(**_frozen(how)) for name, how in saved.get("columns", {}).items()
        }
        if any(how.decimal not in (None, ".", ",") for how in columns.values()):
            raise ValueError("a decimal mark is neither a point nor a comma")
        rest = {key: value for key, value in saved.items() if key != "columns"}
        return cls(**_frozen(rest) | {"columns": columns})

    def attach(self, frame: pd.DataFrame) -> None:
        # As text, because pandas copies attributes deeply at every step, and writes them as JSON.
        frame.attrs[_ATTRIBUTE] = json.dumps(self.to_dict())

    @classmethod
    def attached_to(cls, frame: pd.DataFrame) -> "Reading":
        try:
            return cls.from_dict(json.loads(frame.attrs[_ATTRIBUTE]))
        except (LookupError, ValueError, TypeError, AttributeError):
            return cls()


def loose(name: str) -> str:
    """What is left of a name when case, spacing and a comment's mark do not count."""
    return " ".join(name.casefold().replace("_", " ").split()).lstrip("# ") or name


def _twins(code: float) -> tuple[float, ...]:
    """The code, and what is left of it in a column that was once float32: -99.90000152...

    Not where that is another number in its own right, as 100000000 is to 99999999.
    """
    with np.errstate(over="ignore"):
        narrow = np.float32(code)
    return (code, float(narrow)) if float(str(narrow)) == code else (code,)


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
