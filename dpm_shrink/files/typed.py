"""Files that store each column's type: Parquet, and those of Stata, SPSS and SAS."""

import io
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells
from .choices import ColumnReading, Reading
from .rows import check_width

# The start of a file, the program that writes it, and pyreadstat's name for the format.
_SIGNATURES = (
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]", "Stata", "dta"),
    (rb"\$FL[23]@", "SPSS", "sav"),
    (rb".{0,60}SPSS PORT FILE", "SPSS", "por"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS", "xport"),
)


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
    labels: dict[str, Any] = {}
    ranges: dict[str, Any] = {}
    if name == "parquet":
        frame = _read_parquet(raw)
    else:
        frame, labels, ranges = _read_statistical(raw, program, name, path, encoding)
    check_width(frame.shape[1])
    like = like.renamed(set(map(str, frame.columns)))
    readings, changed = {}, {}
    for title in frame.columns if missing else dict.fromkeys([*labels, *ranges]):
        spans = [(span["lo"], span["hi"]) for span in ranges.get(title, ())]
        how = ColumnReading(
            missing=missing + tuple(cells.label(low) for low, high in spans if low == high),
            missing_ranges=tuple((low, high) for low, high in spans if low != high),
        )
        column = frame[title]
        if (coded := how.coded(column.to_numpy())).any():
            column = column.mask(coded)
        if title in labels:
            named = {c: t for c, t in labels[title].items() if cells.label(t) not in missing}
            column = column.mask(column.isin(labels[title].keys() - named.keys()))
            column, pairs = _labelled(column, named, like.columns.get(title), notes)
            how = replace(how, labels=pairs)
        readings[str(title)], changed[title] = how, column
    if changed:
        frame = pd.DataFrame({title: changed.get(title, old) for title, old in frame.items()})
    return frame, readings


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
    codes = sorted(
        {*seen, *(c for c in labels if isinstance(c, str) == (column.dtype.kind == "O"))}
    )
    names = [cells.label(labels.get(code, "")) or cells.label(code) for code in codes]
    shared = pd.Index(names).duplicated(keep=False)
    levels = {
        code: f"{name} ({cells.label(code)})" if twice else name
        for code, name, twice in zip(codes, names, shared, strict=True)
    }
    values = pd.Categorical(column.map(levels), [levels[code] for code in seen])
    pairs = tuple((cells.label(code), level) for code, level in levels.items())
    return pd.Series(values, column.index), pairs


def _read_statistical(
    raw: bytes, program: str, name: str, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]:
    """The stored values, each column's value labels, and its ranges of missing codes."""
    try:
        import pyreadstat
    except ImportError:
        raise ValueError(
            f"{program} files need the formats extra, or pip install pyreadstat."
        ) from None
    options: dict[str, Any] = {"encoding": encoding} if encoding and name != "por" else {}
    try:
        with tempfile.TemporaryDirectory() as folder:  # the bytes may have been unpacked
            copy = Path(folder, "table")
            copy.write_bytes(raw)
            reader = getattr(pyreadstat, f"read_{name}")
            frame, about = reader(
                copy, **options | ({"user_missing": True} if name == "sav" else {})
            )
        labels = dict(about.variable_value_labels)
        if name == "sas7bdat" and (catalog := _catalog(path)):
            formats = pyreadstat.read_sas7bcat(catalog, **options)[1].value_labels
            used = about.variable_to_label.items()
            labels = {title: formats[form] for title, form in used if form in formats}
    except Exception as error:
        raise ValueError(
            f"The {program} file is damaged, or its text has another encoding ({error}). Export "
            "it again, or use read_table(path, encoding=...)."
        ) from error
    if about.number_rows not in (None, len(frame)):
        raise ValueError(f"The {program} file is cut short. Export it again.")
    for title in frame.columns[np.array([dtype.kind == "O" for dtype in frame.dtypes], bool)]:
        frame[title] = frame[title].mask(frame[title] == "")  # these programs' missing text
    return frame, labels, about.missing_ranges


def _catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    path = path.expanduser()
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((file for file in beside if file.is_file()), None)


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
