"""`read_table`: text, workbooks and statistics packages' files, told apart by their content."""

import gzip
import os
import zlib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import warn

from . import cells, delimited, layout, typed, workbook
from .choices import Reading
from .frames import grid
from .source import Source, from_frame
from .spellings import Spelled, is_code, merged_note, record_merged


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Iterable[str | float] | str | float = (),
    text: Iterable[str] | str = (),
) -> pd.DataFrame:
    """Read a text, Excel, OpenDocument, Parquet, Stata, SPSS or SAS file as people save it.

    What the options leave open is detected. Whatever is left out or assumed raises an
    `InputWarning`, and a file that is ambiguous raises a `ValueError` naming the option to set.
    The frame's `attrs` record the choices, which a fit to it applies to new rows.

    Args:
        sheet: A workbook's sheet, by name or by position from 0.
        encoding: A text file's encoding, such as "cp1251".
        separator: The character between a text file's cells.
        decimal: The decimal mark, "." or ",". The other may separate thousands.
        header: The line of the column names, counted from 1; 0 if there is none.
        missing: Further spellings of a missing value, such as -999.
        text: Columns to keep as they are spelled, such as identifiers like 007 or 1.10.
    """
    options = {"encoding": encoding, "separator": separator, "decimal": decimal, "header": header}
    one = isinstance(text, str) or not isinstance(text, Iterable)
    text = [*map(cells.label, [text] if one else text)]
    frame, spelled = read_frame(path, None, sheet=sheet, missing=missing, text=text, **options)
    for name in text:
        from_frame(frame[:0]).resolve(name)
    # Measurements too are spelled 1.5 and 1.50, so those wait until they are used as identifiers.
    merged = record_merged(frame, spelled)
    warn(merged_note(name, pair) for name, pair in merged.items() if any(map(is_code, pair)))
    return frame


def read_frame(
    path: str | os.PathLike[str], like: Reading | None, **options: Any
) -> tuple[pd.DataFrame, Spelled]:
    """`read_table`, with a fit's choices for whatever the options leave open."""
    spelled: Spelled = {}
    frame, _, notes = read(path, like=like, spelled=spelled, **options)
    warn(notes)
    return frame, spelled


def read_source(
    path: str | os.PathLike[str], like: Reading | None = None, text: Collection[str] = ()
) -> Source:
    frame, lines, notes = read(path, like=like, text=text)
    source = from_frame(frame)
    source.lines, source.notes = lines, notes + source.notes
    return source


def read(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Iterable[str | float] | str | float = (),
    like: Reading | None = None,
    text: Collection[str] = (),
    spelled: Spelled | None = None,
) -> tuple[pd.DataFrame, np.ndarray | None, list[str]]:
    """The table, each row's line in the file, and notes on what was left out or assumed.

    `like` is how a fit's training table was read, which holds unless this file proves otherwise.
    `spelled` is filled with the cells of a text file or a sheet, as they were before typing.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, such as ';', not {separator!r}.")
    if header is not None and (not isinstance(header, int) or header < 0):
        raise ValueError(f"header must be a line number from 1, or 0 for none, not {header!r}.")
    one = isinstance(missing, str) or not isinstance(missing, Iterable)
    codes = tuple(map(cells.label, [missing] if one else missing))  # type: ignore[arg-type]
    like = like or Reading()

    notes: list[str] = []
    try:
        raw = _bytes(path)
        is_workbook = workbook.is_workbook(raw)
        if sheet is not None and not is_workbook:
            raise ValueError("The file is not a workbook. Drop sheet=.")
        if typed.kind(raw):
            frame, columns = typed.read(raw, Path(path), encoding, codes, like, notes)
            Reading(columns).attach(frame)
            return frame, None, notes
        if is_workbook:
            rows, title = workbook.read_sheet(raw, sheet, like.sheet, notes)
            dialect = grid.Dialect(None, decimal, codes)
        else:
            content, title = delimited.decode(raw, encoding, like, notes), None
            rows, separator = delimited.split(content, separator, like)
            dialect = grid.Dialect(separator, decimal, codes, delimited.quoted_cells(content))
        names, body = layout.locate(rows, header, like, notes, codes)
        frame, columns, found = grid.to_frame(names, body, dialect, like, notes, text)
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}. {error}") from error.__cause__
    if spelled is not None:
        spelled.update(found)
    headerless = () if names.line else (len(names.cells),)
    chosen = None if sheet is None else title
    Reading(columns, encoding, dialect.separator, chosen, headerless).attach(frame)
    return frame, np.array([row.line for row in body]), notes


def _bytes(path: str | os.PathLike[str]) -> bytes:
    if "://" in os.fspath(path):
        raise ValueError("It is an address, not a file. Download it first.")
    try:
        raw = Path(path).expanduser().read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{reason}. Check the path and the file.") from error
    return raw
