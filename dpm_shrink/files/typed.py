"""Files that store each column's type: Parquet, and those of Stata, SPSS and SAS."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells
from .choices import ColumnReading, Reading
from .rows import check_width
from .statistical import dates, stored

# The start of a file, the program that writes it, and pyreadstat's name for the format.
_SIGNATURES = (
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]", "Stata", "dta"),
    (rb"\$FL[23]@", "SPSS", "sav"),
    (rb".{0,60}SPSS PORT FILE", "SPSS", "por"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "sas7bdat"),
    (rb"HEADER RECORD(?:\*{7}LIB|\**L?I?\Z)", "SAS", "xport"),
)
_NOTHING_DECLARED = stored.Declared({}, [], "", False)


def kind(raw: bytes) -> tuple[str, str] | None:
    if raw.startswith(b"PAR1") and b"\x00" in raw:
        return "Parquet", "parquet"
    found = (rest for start, *rest in _SIGNATURES if re.match(start, raw[:200], re.DOTALL))
    return next(((program, name) for program, name in found), None)


def read(
    raw: bytes,
    path: Path,
    encoding: str | None,
    missing: tuple[str, ...],
    like: Reading,
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, ColumnReading]]:
    """The table, with value labels as categories and declared codes missing, and those choices."""
    program, name = kind(raw) or ("", "")
    declared: dict[str, stored.Declared] = {}
    if name == "parquet":
        frame = _read_parquet(raw)
    else:
        frame, declared = stored.read(raw, program, name, path, encoding, notes)
    check_width(frame.shape[1])
    like = like.renamed(set(map(str, frame.columns)))
    readings, changed = {}, {}
    for title in frame.columns:
        about, known = declared.get(title, _NOTHING_DECLARED), like.columns.get(title)
        scale = dates.scale_of(program, about.display) if about.display else None
        if not (missing or about.labels or about.missing or scale):
            continue
        column = frame[title]
        if scale and _is_dated(column, about, known, notes):
            column = dates.convert(_without_codes(column, about, ())[0], scale, notes)
            about = _NOTHING_DECLARED  # its codes and labels were those of the stored numbers
        column, how = _without_codes(column, about, missing)
        if about.labels:
            named = {c: t for c, t in about.labels.items() if cells.label(t) not in missing}
            column = column.mask(column.isin(about.labels.keys() - named.keys()))
            column, pairs = _labelled(column, named, known, notes)
            how = replace(how, labels=pairs)
        readings[str(title)], changed[title] = how, column
    if changed:
        frame = pd.DataFrame({title: changed.get(title, old) for title, old in frame.items()})
    return frame, readings


def _without_codes(
    column: pd.Series, about: stored.Declared, missing: tuple[str, ...]
) -> tuple[pd.Series, ColumnReading]:
    how = ColumnReading(
        missing=missing + tuple(cells.label(low) for low, high in about.missing if low == high),
        missing_ranges=tuple((low, high) for low, high in about.missing if low != high),
    )
    coded = how.coded(column.to_numpy(np.float32) if about.is_float32 else column.to_numpy())
    return column.mask(coded) if coded.any() else column, how


def _is_dated(
    column: pd.Series, about: stored.Declared, known: ColumnReading | None, notes: list[str]
) -> bool:
    """Whether a column with a date's format is to be read as dates."""
    if column.dtype.kind == "O":
        return False
    seen = _without_codes(column, about, ())[0].dropna().unique() if about.labels else []
    if 2 * sum(code in about.labels for code in seen) > len(seen):
        return False
    if known and (known.levels is None or any(map(cells.is_number, known.levels))):
        notes.append(
            f"Column {quote(column.name)} has the date format {quote(about.display)}, but the fit "
            "takes numbers, so it got the stored ones. Check that they count as in training."
        )
        return False
    return True


def _labelled(
    column: pd.Series, labels: dict[Any, str], known: ColumnReading | None, notes: list[str]
) -> tuple[pd.Series, tuple[tuple[str, str], ...]]:
    """Categories in the order of their codes, unless only a few values have labels."""
    seen = sorted(column.dropna().unique())
    special = [code for code in seen if code in labels]
    if (
        known is not None
        and (known.levels is None or not known.labels)
        and not (
            known.levels and {cells.label(labels[code]) for code in special} & set(known.levels)
        )
    ):
        return column, ()
    if known is None and 2 * len(special) <= len(seen):
        if special:
            shown = listing(f"{cells.label(code)} = {labels[code]}" for code in special)
            notes.append(
                f"Column {quote(column.name)} was read as numbers, because only some of its values "
                f"have labels: {shown}. If those stand for a missing value, use "
                "read_table(path, missing=...)."
            )
        return column, ()
    codes = sorted({*seen, *labels})
    names = [cells.label(labels.get(code, "")) or cells.label(code) for code in codes]
    shared = pd.Index(names).duplicated(keep=False)
    levels = {
        code: f"{name} ({cells.label(code)})" if twice else name
        for code, name, twice in zip(codes, names, shared, strict=True)
    }
    values = pd.Categorical(column.map(levels), [levels[code] for code in seen])
    pairs = tuple((cells.label(code), level) for code, level in levels.items())
    return pd.Series(values, column.index), pairs


def _read_parquet(raw: bytes) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError("Parquet files need the parquet extra, or pip install pyarrow.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        check_width(file.metadata.num_columns)
        return file.read(use_pandas_metadata=True).to_pandas()
    except (OSError, pyarrow.ArrowException) as error:
        raise ValueError(f"The Parquet file is damaged ({error}). Export it again.") from error
