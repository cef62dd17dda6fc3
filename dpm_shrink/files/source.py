"""A user's table as named columns, whichever library or file it came from."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells, columns
from .choices import Reading, loose
from .spellings import EXACT, Merged, recorded_merged

Column: TypeAlias = np.ndarray | pd.Categorical


@dataclass
class Source:
    """A table's columns by name, with what messages need to point at a row."""

    columns: dict[str, Column]
    index: pd.Index
    lines: np.ndarray | None = None  # each row's line in its file
    notes: list[str] = field(default_factory=list)
    # The covariates as one array without infinities, if they came so. Much faster than by column.
    matrix: np.ndarray | None = None
    positional: bool = False  # the columns came without names
    reading: Reading = field(default_factory=Reading)  # how its file was read
    merged: Merged = field(default_factory=dict)  # what `read_table` could not keep apart

    def take(self, rows: np.ndarray) -> "Source":
        taken = {name: column[rows] for name, column in self.columns.items()}
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, columns=taken, index=self.index[rows], lines=lines, matrix=None)

    def where(self, row: int) -> str:
        """How a message names the row at this position."""
        place = f"row {self.index[row]}"
        return place if self.lines is None else f"{place} (line {self.lines[row]} of the file)"

    def find(self, name: object) -> str | None:
        """The column with this name, or else the only one that differs in case or spacing."""
        if isinstance(name, str) and name in self.columns:
            return name
        key = loose(cells.label(name))
        matches = [column for column in self.columns if loose(column) == key]
        return matches[0] if len(matches) == 1 else None

    def resolve(self, name: object) -> str:
        """`find`, with an error that suggests a name."""
        if (found := self.find(name)) is not None:
            return found
        close = difflib.get_close_matches(str(name), self.columns, n=1)
        hint = f"Did you mean {quote(close[0])}? " if close else ""
        names = listing(self.columns, 20) or "none"
        raise ValueError(f"The data have no column {quote(name)}. {hint}The columns are: {names}.")

    def values(self, name: str) -> Column:
        """The column, with numbers and missing values that are spelled as text read as such."""
        column = self.columns[self.resolve(name)]
        if isinstance(column, pd.Categorical) or column.dtype != object:
            return column
        mark, ambiguous = columns.decimal_evidence(self.distinct(name))
        mark = mark or self.reading.of(self.resolve(name)).decimal
        values = columns.convert(column, mark or ".")
        if self.lines is None:  # a file's reader has said this
            doubts = columns.doubts(name, column, values)
            self.notes += (note for note in doubts if note not in self.notes)
        if mark is None and ambiguous and "," in ambiguous and values.dtype != object:
            raise ValueError(
                f"Column {quote(name)} has the text {quote(ambiguous)}, whose comma could mark "
                "decimals or thousands. Convert the column to numbers, or read its file with "
                "read_table(path, decimal=...)."
            )
        return values

    def distinct(self, name: str) -> np.ndarray:
        try:
            return pd.unique(np.asarray(self.columns[self.resolve(name)]))
        except TypeError:
            raise ValueError(
                f"Column {quote(name)} holds lists or other containers. "
                "Give each cell one number or word, or leave the column out."
            ) from None

    def numbers(self, name: str) -> np.ndarray:
        """The column as finite floats, with NaN for missing."""
        values = self.values(name)
        if isinstance(values, pd.Categorical):
            values = columns.convert(np.asarray(values, dtype=object), ".")
        if values.dtype.kind not in "fiub":
            present = np.flatnonzero(pd.notna(values)).tolist()
            strays = [row for row in present if not isinstance(values[row], float | bool)]
            if strays:
                self.require_one_unit(name, values)
                row = next((row for row in strays if not cells.is_number(values[row])), strays[0])
                limit = cells.is_bound(values[row])
                remedy = "Put a number for that limit" if limit else "Correct or empty that cell"
                raise ValueError(
                    f"Column {quote(name)} should hold numbers, but {self.where(row)} has "
                    f"{quote(values[row])}. {remedy}. If the values are categories, fit with "
                    f"{call('C', name)} in a formula, or give the column the category dtype."
                )
            values = np.where(pd.isna(values), np.nan, values.astype(object))
        numbers = values.astype(float, copy=False)
        if (infinite := np.isinf(numbers)).any():
            raise ValueError(
                f"Column {quote(name)} is infinite in {self.where(int(infinite.argmax()))}. "
                "Correct the value, or make it missing."
            )
        return numbers

    def require_one_unit(self, name: str, values: np.ndarray) -> None:
        if pair := columns.clashing_units(pd.unique(values[pd.notna(values)]).tolist()):
            a, b = (f"{quote(v)} in {self.where(int((values == v).argmax()))}" for v in pair)
            raise ValueError(
                f"Column {quote(name)} mixes units: it has {a} and {b}. Convert its numbers to "
                "one unit, or leave the column out."
            )


def categorical(values: Column) -> pd.Categorical:
    """The values as levels: numbers in their order, and anything else in that of its names."""
    if isinstance(values, pd.Categorical):
        return values
    codes, distinct = pd.factorize(values)
    keys = distinct if values.dtype.kind in "fiub" else [cells.label(v) for v in distinct]
    order = np.argsort(keys, kind="stable")
    return pd.Categorical.from_codes(np.append(np.argsort(order), -1)[codes], distinct[order])


def call(function: str, name: str) -> str:
    """How a formula spells this function of a column."""
    return f"{function}({name})" if name.isidentifier() else f"{function}(`{name}`)"


def unique_names(names: Iterable[str], notes: list[str]) -> list[str]:
    """Number the repeats of a name as pandas does: a, a.1, a.2."""
    names = list(names)
    taken, repeats, result = set(names), dict[str, int](), []
    for name in names:
        unique = name
        while name in repeats and unique in taken:
            repeats[name] += 1
            unique = f"{name}.{repeats[name]}"
        repeats.setdefault(name, 0)
        taken.add(unique)
        result.append(unique)
    if repeated := [name for name, times in repeats.items() if times]:
        notes.append(f"Repeated column names were numbered .1, .2 and so on: {listing(repeated)}.")
    return result


def is_frame(data: object) -> bool:
    return isinstance(data, pd.DataFrame) or _polars_kind(data) in ("DataFrame", "LazyFrame")


def is_series(data: object) -> bool:
    return isinstance(data, pd.Series) or _polars_kind(data) == "Series"


def from_frame(frame: Any) -> Source:
    """A pandas or polars frame, or a mapping from names to columns."""
    if isinstance(frame, Mapping):
        frame = pd.DataFrame(dict(frame))
    if isinstance(frame, pd.DataFrame):
        names, index, merged = list(frame.columns), frame.index, recorded_merged(frame.attrs)
        reading, frame = Reading.attached_to(frame), frame.copy(deep=False)
        frame.attrs = {}  # or pandas would copy them for each column
        found = [as_column(series) for _, series in frame.items()]
    else:
        frame = frame.collect() if _polars_kind(frame) == "LazyFrame" else frame
        names, index, merged = frame.columns, pd.RangeIndex(frame.height), {}
        found, reading = [as_column(series) for series in frame.get_columns()], Reading()
    notes: list[str] = []
    names = unique_names(map(_column_name, names), notes)
    named = dict(zip(names, found, strict=True))
    return Source(named, index, notes=notes, reading=reading, merged=merged)


def as_column(series: Any) -> Column:
    """A pandas or polars series, without a copy where it is plain numbers."""
    if not isinstance(series, pd.Series):
        return _from_polars(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind in "fiu":
        floats = series.to_numpy(dtype=float, na_value=np.nan)
        if series.dtype.kind == "f" or _are_exact(floats):
            return floats
    return series.astype(object).to_numpy(na_value=None)


def _from_polars(series: Any) -> Column:
    # Not to_pandas, which needs pyarrow.
    if series.dtype.is_float() or series.dtype.is_integer():
        floats = series.cast(float).to_numpy()
        if series.dtype.is_float() or _are_exact(floats):
            return floats
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values, series.dtype.categories.to_list(), ordered=True)
    return pd.Categorical(values) if kind == "Categorical" else values


def _are_exact(integers: np.ndarray) -> bool:
    """Longer ones may be identifiers, which need every digit."""
    return not (np.abs(integers) >= EXACT).any()


def _polars_kind(data: object) -> str | None:
    return type(data).__name__ if type(data).__module__.startswith("polars.") else None


def _column_name(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(map(cells.label, name)).strip()
    return name if isinstance(name, str) else cells.label(name)
