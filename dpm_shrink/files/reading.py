"""`read_table`: text, workbooks and statistics packages' files, told apart by their content."""

import gzip
import os
import zlib
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import warn

from . import delimited, grid, layout, typed, workbook
from .choices import Reading
from .options import Options, as_labels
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
    text = as_labels(text)
    frame, spelled = read_frame(path, None, sheet=sheet, missing=missing, text=text, **options)
    for name in text:
        from_frame(frame[:0]).resolve(name)
    # Measurements too are spelled 1.5 and 1.50, so those wait until they are used as identifiers.
    merged = record_merged(frame, spelled)
    warn(merged_note(name, pair) for name, pair in merged.items() if any(map(is_code, pair)))
    return frame


def read_frame(
    path: str | os.PathLike[str], like: Reading | None, **given: Any
) -> tuple[pd.DataFrame, Spelled]:
    """`read_table`, with a fit's choices for whatever the options leave open."""
    options = Options(like or Reading(), **given)
    frame, spelled, _ = _read(os.fspath(path), options)
    warn(options.notes)
    return frame, spelled


def read_source(
    path: str | os.PathLike[str], like: Reading | None = None, text: Collection[str] = ()
) -> Source:
    """A file's columns for a fit, with each row's line. Notes are kept, not raised as warnings."""
    options = Options(like or Reading(), text=text)
    frame, _, lines = _read(os.fspath(path), options)
    source = from_frame(frame)
    return replace(source, lines=lines, notes=options.notes + source.notes)


def _read(path: str, options: Options) -> tuple[pd.DataFrame, Spelled, np.ndarray | None]:
    """The table, and for text or a sheet its cells as they were spelled and each row's line."""
    try:
        raw = _bytes(path)
        if workbook.is_workbook(raw):
            rows = workbook.read_sheet(raw, options)
        elif options.sheet is not None:
            raise ValueError("The file is not a workbook. Drop sheet=.")
        elif (frame := typed.read(raw, Path(path).expanduser(), options)) is not None:
            return frame, {}, None
        else:
            rows = delimited.split(delimited.decode(raw, options), options)
        names, body = layout.locate(rows, options)
        return *grid.to_frame(names, body, options), np.array([row.line for row in body])
    except ValueError as error:
        raise ValueError(f"Cannot read {path}. {error}") from error.__cause__


def _bytes(path: str) -> bytes:
    if "://" in path:
        raise ValueError("It is an address, not a file. Download it first.")
    try:
        raw = Path(path).expanduser().read_bytes()
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{reason}. Check the path and the file.") from error
