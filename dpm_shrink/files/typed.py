"""Files that store each column's type: Parquet, and those of Stata, SPSS and SAS."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells, statistical
from .choices import ColumnReading, Reading
from .options import Options
from .rows import check_width

# The start of a file, the program that writes it, and pyreadstat's name for the format.
_SIGNATURES = (
    (rb"PAR1.*\x00", "Parquet", "parquet"),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]", "Stata", "dta"),
    (rb"\$FL[23]@", "SPSS", "sav"),
    (rb".{0,60}SPSS PORT FILE", "SPSS", "por"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "sas7bdat"),
    (rb"HEADER RECORD(?:\*{7}LIB|\**L?I?\Z)", "SAS", "xport"),
)


def read(raw: bytes, path: Path, options: Options) -> pd.DataFrame | None:
    """The table, with value labels as categories and codes missing. None for other files."""
    found = (kind for start, *kind in _SIGNATURES if re.match(start, raw[:1000], re.DOTALL))
    program, form = next(found, ("", ""))
    if not form:
        return None
    if form == "parquet":
        frame, about = _read_parquet(raw), None
    else:
        frame, about = statistical.read(raw, program, form, path, options)
    check_width(frame.shape[1])
    options.like = options.like.renamed(set(map(str, frame.columns)))
    readings = {}
    for name in frame.columns:
        labels = about.variable_value_labels.get(name) if about else None
        declared = about.missing_ranges.get(name, ()) if about else ()
        if not (options.missing or labels or declared):
            continue
        # pyreadstat has applied the declared codes. They are kept for new rows.
        codes = tuple(cells.label(span["lo"]) for span in declared if span["lo"] == span["hi"])
        ranges = tuple((span["lo"], span["hi"]) for span in declared if span["lo"] != span["hi"])
        how = ColumnReading(missing=options.missing + codes, missing_ranges=ranges)
        column = frame[name]
        widened = about and about.readstat_variable_types[name] == "float"
        column = column.mask(how.coded(column.to_numpy("f4") if widened else column.to_numpy()))
        if labels:
            gaps = [code for code, text in labels.items() if cells.label(text) in options.missing]
            column, pairs = _labelled(column.mask(column.isin(gaps)), labels, options)
            how = replace(how, labels=pairs)
        frame[name] = column
        readings[str(name)] = how
    Reading(readings).attach(frame)
    return frame


def _labelled(
    column: pd.Series, labels: dict[Any, str], options: Options
) -> tuple[pd.Series, tuple[tuple[str, str], ...]]:
    """Categories in the order of their codes, and the pairs of a code and its level.

    The column stays as it is if at most half of its distinct values have labels, as when only
    998 means "unknown". For new rows, the fit's reading of the column decides instead.
    """
    # Among numbers, pyreadstat gives the label of a missing value, such as .a, a letter for a code.
    is_text = column.dtype.kind == "O"
    labels = {c: t for c, t in labels.items() if isinstance(c, str) == is_text and pd.notna(c)}
    seen = sorted(column.dropna().unique())
    named = [code for code in seen if code in labels]
    if known := options.like.columns.get(str(column.name)):
        familiar = {cells.label(labels[code]) for code in named} & set(known.levels or ())
        if not (familiar or (known.labels and known.levels is not None)):
            return column, ()
    elif 2 * len(named) <= len(seen):
        if shown := listing(f"{cells.label(code)} = {labels[code]}" for code in named):
            options.notes.append(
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

        return pyarrow.parquet.ParquetFile(io.BytesIO(raw)).read().to_pandas()
    except ImportError:
        raise ValueError("Parquet files need the parquet extra, or pip install pyarrow.") from None
    except (OSError, ValueError, NotImplementedError) as error:
        raise ValueError(f"The Parquet file is damaged ({error}). Export it again.") from error
