"""From a header and rows of cells to a data frame with typed columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import count, quote

from .. import cells, columns
from ..choices import ColumnReading, Reading, loose
from ..rows import Row
from ..source import unique_names
from ..spellings import Spelled, as_spelled, long_integers
from .decimals import decimal_marks


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None for a spreadsheet
    decimal: str | None
    missing: tuple[str, ...]
    quoted: Collection[str] = ()  # short cells that stood in quotation marks


def to_frame(
    header: Row,
    body: list[Row],
    dialect: Dialect,
    like: Reading,
    notes: list[str],
    text: Collection[str] = (),
) -> tuple[pd.DataFrame, dict[str, ColumnReading], Spelled]:
    """The table, how each column was read, and its cells as they were.

    The columns in `text`, and those whose levels `like` knows, stay as they are spelled.
    """
    raw, labelled = _named_columns(header, body, dialect.separator, notes)
    like = like.renamed(raw)
    spare = {loose(name) for name in text if name not in raw}
    text = {name for name in raw if name in text or loose(name) in spare}
    codes = {name: _codes(dialect.missing, like.of(name)) for name in raw}
    for name, how in codes.items():
        if how.missing:  # before they can pass for evidence of a decimal mark
            raw[name] = ["" if cells.label(c) in how.missing else c for c in raw[name]]
    marks = decimal_marks(raw, body, dialect.separator, dialect.decimal, like, notes, text)

    typed = {}
    for name, (mark, _) in marks.items():
        if codes[name].missing or codes[name].missing_ranges:
            coded = codes[name].coded(raw[name], mark or ".")
            raw[name] = ["" if gone else cell for cell, gone in zip(raw[name], coded, strict=True)]
        if like.of(name).levels is None or (name in text and not like.of(name).levels):
            typed[name] = columns.convert(raw[name], mark or ".")
        else:
            typed[name] = np.fromiter((None if c == "" else c for c in raw[name]), dtype=object)
    settled = _settle_na(raw, typed, dialect.quoted, like)

    readings = {}
    for name, values in typed.items():
        mark, guessed = marks[name]
        numeric = values.dtype != object
        gaps = pd.isna(values)
        if like.of(name).levels is None and (not numeric or gaps.any()):
            if not like.columns or name in like.columns:
                doubts = columns.doubts(name, raw[name], values)
                notes += (note for note in doubts if name not in settled or "'NA'" not in note)
            guessed += tuple(sorted({str(c) for c in compress(raw[name], gaps)} - {""}))
        unit = columns.unit(raw[name]) if numeric else None
        if unit == "" and dialect.separator is None:
            unit = None  # a sheet keeps a percent sign in the cell's format
        levels = () if name in text else None
        readings[name] = ColumnReading(mark, unit, dialect.missing, (), levels, guessed=guessed)
        typed[name] = _tidy(values)

    index, first = None, next(iter(typed), "")
    if labelled and len(typed) > 1 and first not in text and _is_index(typed[first]):
        index = pd.Index(typed.pop(first))
        del readings[first]
    for name, values in typed.items():
        if name in text:
            known = dict(like.of(name).labels)  # such as NA, where training had it as an id
            unknown = np.array([cell not in known for cell in raw[name]], bool)
            typed[name] = as_spelled(raw[name], pd.isna(values) & unknown)
        elif (exact := long_integers(raw[name], values)) is not None:
            typed[name] = exact
    return pd.DataFrame(typed, index=index), readings, raw


def _codes(missing: tuple[str, ...], known: ColumnReading) -> ColumnReading:
    return replace(known, missing=missing + known.missing) if missing else known


def _named_columns(
    header: Row, body: list[Row], separator: str | None, notes: list[str]
) -> tuple[dict[str, Sequence[Any]], bool]:
    """Each column's cells, and whether the first column has no name."""
    names = [" ".join(cells.label(cell).split()) for cell in header.cells]
    if separator and _has_row_names(names, body, separator):
        names.insert(0, "")
    named = max(j for j, name in enumerate(names) if name) + 1 if any(names) else len(names)
    _check_widths(body, named, separator, notes)
    names = names[:named]
    padding = [""] * named
    found: list[Sequence[Any]] = list(
        zip(*((row.cells + padding)[:named] for row in body), strict=True)
    ) or [() for _ in names]

    # Spacers, with neither a name nor values.
    used = [j for j, name in enumerate(names) if name or any(c != "" for c in found[j])]
    titles = unique_names((names[j] or f"Unnamed: {j}" for j in used), notes)
    raw = {title: found[j] for title, j in zip(titles, used, strict=True)}
    return raw, bool(used) and not names[used[0]]


def _has_row_names(names: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table and a printed frame give the row labels no cell in the header."""
    if not body or any(len(row.cells) != len(names) + 1 for row in body):
        return False
    first = [row.cells[0] for row in body]
    if separator == ",":  # the extra cell may come from a decimal comma
        numbered = first == [str(i + 1) for i in range(len(body))]
        if len(names) < 2 or len(body) < 2:
            return False
    else:
        numbered = all(cell.isdecimal() for cell in first)
    distinct = len(set(first)) == len(first)
    return any(row.cells[-1] for row in body) and (
        (numbered and (distinct or separator == " "))
        or (distinct and all(map(cells.is_word, first)))
    )


def _check_widths(body: list[Row], named: int, separator: str | None, notes: list[str]) -> None:
    for row in body:
        beyond = [cell for cell in row.cells[named:] if cell != ""]
        if separator is None:
            if beyond:
                notes.append(
                    "Left out the cells right of the last named column, such as "
                    f"{quote(beyond[0])} on line {row.line}."
                )
                return
        elif beyond or len(row.cells) < named:
            remedy = (
                f"Name every column, and put quotes around cells that contain {separator!r}; "
                "for a single column with decimal commas, use read_table(path, separator=';')."
                if beyond
                else "Complete or delete the line; the file may be cut short."
            )
            raise ValueError(
                f"The header names {count(named, 'column')}, but {row} has "
                f"{count(len(row.cells), 'cell')}. {remedy}"
            )


def _settle_na(
    raw: dict[str, Sequence[Any]],
    typed: dict[str, np.ndarray],
    quoted: Collection[str],
    like: Reading,
) -> set[str]:
    """Make NA missing among codes where the rest of the file shows that it is. Returns where."""
    worded = [n for n, values in typed.items() if values.dtype == object and "NA" in raw[n]]
    if not worded:
        return set()
    elsewhere = any(values.dtype != object and "NA" in raw[n] for n, values in typed.items())
    settled = set()
    for name in worded:
        levels = {value for value in typed[name] if isinstance(value, str)} - {"NA"}
        bare = bool(levels) and "NA" not in quoted and all(level in quoted for level in levels)
        if like.of(name).levels is None and (
            bare or (elsewhere and columns.is_na_in_doubt(levels))
        ):
            typed[name][typed[name] == "NA"] = None
            settled.add(name)
    return settled


def _tidy(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers and truth values as booleans, where none is missing."""
    if values.dtype == object:
        return values.astype(bool) if all(isinstance(v, bool) for v in values) else values
    whole = (values == np.round(values)) & (np.abs(values) < 2**53)
    return values.astype(np.int64) if whole.all() else values


def _is_index(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iO" or pd.isna(values).any():
        return False
    return pd.Index(values).is_unique or (values.dtype != object and columns.numbers_rows(values))
