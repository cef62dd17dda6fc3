"""From a header and rows of cells to a data frame with typed columns."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import count, quote

from . import cells, columns
from .choices import ColumnReading, Reading, loose
from .decimals import decimal_marks
from .options import Options
from .rows import Row
from .source import unique_names
from .spellings import EXACT, Spelled, as_spelled


def to_frame(header: Row, body: list[Row], options: Options) -> tuple[pd.DataFrame, Spelled]:
    """The table, with a record of how it was read, and its cells as they were.

    The columns in `options.text`, and those whose levels a fit knows, stay as they are spelled.
    """
    raw, labelled = _named_columns(header, body, options.separator, options.notes)
    spare = {loose(name) for name in options.text if name not in raw}
    options.text = {name for name in raw if name in options.text or loose(name) in spare}
    options.like = options.like.renamed(raw)
    for name, column in raw.items():  # codes go before they can pass for evidence of a decimal mark
        if codes := options.missing + options.like.of(name).missing:
            raw[name] = ["" if cells.label(cell) in codes else cell for cell in column]
    typed, readings = {}, {}
    for name, how in decimal_marks(raw, body, options).items():
        typed[name], readings[name] = _typed(name, raw[name], how, options)

    index, first = None, next(iter(typed), "")
    if labelled and len(typed) > 1 and first not in options.text and _is_index(typed[first]):
        index = pd.Index(typed.pop(first))
        del readings[first]
    frame = pd.DataFrame(typed, index=index)
    sheet = None if options.sheet is None else str(options.sheet)
    headerless = () if header.line else (len(header.cells),)
    Reading(readings, options.encoding, options.separator, sheet, headerless).attach(frame)
    return frame, raw


def _typed(
    name: str, column: Sequence[Any], how: ColumnReading, options: Options
) -> tuple[np.ndarray, ColumnReading]:
    """One column's values, and `how` they were read, which so far holds only the decimal mark."""
    known = options.like.of(name)
    codes = replace(known, missing=options.missing + known.missing)
    if (coded := codes.coded(column, how.decimal or ".")).any():
        column = ["" if gone else cell for cell, gone in zip(column, coded, strict=True)]
    if known.levels:
        values = np.fromiter((None if cell == "" else cell for cell in column), dtype=object)
    else:
        values = columns.convert(column, how.decimal or ".", options.bare_na)
    gaps = pd.isna(values)
    if known.levels is None and (gaps.any() or values.dtype == object):
        if name in options.like.columns or not options.like.columns:
            options.notes += columns.doubts(name, column, values, options.bare_na)
        blanked = sorted({str(cell) for cell in compress(column, gaps)} - {""})
        how = replace(how, guessed=(*how.guessed, *blanked))
    unit = None if values.dtype == object else columns.unit(column)
    if unit == "" and options.separator is None:
        unit = None  # a sheet keeps a percent sign in the cell's format
    how = replace(how, unit=unit, missing=options.missing)
    if name not in options.text:
        return _narrowed(column, values), how
    ids = dict(known.labels)  # such as NA, where training had it as an id
    gaps &= np.array([cell not in ids for cell in column], bool)
    return as_spelled(column, gaps), replace(how, levels=())


def _named_columns(
    header: Row, body: list[Row], separator: str | None, notes: list[str]
) -> tuple[dict[str, Sequence[Any]], bool]:
    """Each column's cells, and whether the first column has no name."""
    names = [" ".join(cells.label(cell).split()) for cell in header.cells]
    if separator and _has_row_names(names, body, separator):
        names.insert(0, "")
    while any(names) and not names[-1]:
        names.pop()
    _check_widths(body, len(names), separator, notes)
    found = list(zip(*(row.cells for row in body), strict=False)) or [()] * len(names)

    # Spacers, with neither a name nor values.
    used = [j for j, name in enumerate(names) if name or any(c != "" for c in found[j])]
    titles = unique_names((names[j] or f"Unnamed: {j}" for j in used), notes)
    by_title = zip(titles, used, strict=True)
    return {title: found[j] for title, j in by_title}, bool(used) and not names[used[0]]


def _has_row_names(names: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table and a printed frame give the row labels no cell in the header."""
    if any(len(row.cells) != len(names) + 1 for row in body) or not any(r.cells[-1] for r in body):
        return False
    first = [row.cells[0] for row in body]
    distinct = len(set(first)) == len(first)
    worded = distinct and all(map(cells.is_word, first))
    if separator == ",":  # the extra cell may come from a decimal comma
        numbered = first == [str(i + 1) for i in range(len(body))]
        return len(names) > 1 and len(body) > 1 and (worded or numbered)
    return worded or (all(map(str.isdecimal, first)) and (distinct or separator == " "))


def _check_widths(body: list[Row], named: int, separator: str | None, notes: list[str]) -> None:
    """Each line of text must have a cell for each name, and no value after the last."""
    for row in (row for row in body if len(row.cells) != named):
        beyond = [cell for cell in row.cells[named:] if cell != ""]
        if beyond and separator is None:
            notes.append(
                "Left out the cells right of the last named column, such as "
                f"{quote(beyond[0])} on line {row.line}."
            )
            return
        if beyond or len(row.cells) < named:
            raise ValueError(
                f"The header names {count(named, 'column')}, but {row} has "
                f"{count(len(row.cells), 'cell')}. The file may be cut short, or names and cells "
                f"that contain {separator!r} may need quotes. For a single column with decimal "
                "commas, use read_table(path, separator=';')."
            )


def _narrowed(column: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers and truth values as booleans, where none is missing."""
    if values.dtype == object:
        return values.astype(bool) if all(isinstance(v, bool) for v in values) else values
    if not (values == np.round(values)).all():
        return values
    if (np.abs(values) < EXACT).all():
        return values.astype(np.int64)
    try:  # the floats have lost digits that the cells still have
        return np.array([int(str(cell)) for cell in column], np.int64)
    except (ValueError, OverflowError):
        return values


def _is_index(values: np.ndarray) -> bool:
    """Whether an unnamed first column labels the rows."""
    if values.dtype.kind != "i":
        return values.dtype == object and pd.Index(values).is_unique and not pd.isna(values).any()
    # Row numbers repeat in tables that were stacked or resampled, but not as often as levels do.
    counting = 2 * np.sum(np.diff(values) == 1) >= len(values) - 1
    return counting or len(set(values)) > min(len(values) - 1, max(5, len(values) / 4))
