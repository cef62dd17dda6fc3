"""A statistics package's table as it is stored, through pyreadstat."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from . import xport


class Declared(NamedTuple):
    """What a file says about one column."""

    labels: dict[Any, str]
    missing: list[tuple[Any, Any]]  # the ends of each range of codes; equal for a single code
    display: str  # the display format, which alone tells a date from a number
    is_float32: bool  # though pyreadstat has widened it


def read(
    raw: bytes, program: str, name: str, path: Path, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, Declared]]:
    """`name` is pyreadstat's for the format. Dates are still numbers, and SPSS's codes values."""
    try:
        import pyreadstat
    except ImportError:
        raise ValueError(
            f"{program} files need the formats extra, or pip install pyreadstat."
        ) from None
    if name == "xport":
        raw = xport.first_member(raw, notes)
    options: dict[str, Any] = {"encoding": encoding} if encoding and name != "por" else {}
    try:
        with tempfile.TemporaryDirectory() as folder:  # the bytes may have been unpacked
            copy = Path(folder, "table")
            copy.write_bytes(raw)
            frame, about = getattr(pyreadstat, f"read_{name}")(
                copy,
                disable_datetime_conversion=True,  # it knows only some of the formats
                **options | ({"user_missing": True} if name == "sav" else {}),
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
    # Stata's labels come last, and pyreadstat passes over their loss.
    unclosed = raw.startswith(b"<stata_dta>") and b"</stata_dta>" not in raw
    if unclosed or about.number_rows not in (None, len(frame)):
        raise ValueError(f"The {program} file is cut short. Export it again.")

    declared = {}
    for title, dtype in frame.dtypes.items():
        storage = about.readstat_variable_types[title]
        if storage == "string":
            frame[title] = frame[title].mask(frame[title] == "")  # these programs' missing text
        elif dtype.kind == "O":  # whole numbers with gaps
            frame[title] = frame[title].astype(float)
        declared[title] = Declared(
            _of_values(labels.get(title, {}), storage == "string"),
            [(span["lo"], span["hi"]) for span in about.missing_ranges.get(title, ())],
            about.original_variable_types.get(title) or "",
            storage == "float",
        )
    return frame, declared


def _of_values(labels: dict[Any, str], is_text: bool) -> dict[Any, str]:
    """Without the labels of missing values: among numbers, pyreadstat gives .a the code "a"."""
    return {
        code: text
        for code, text in labels.items()
        if isinstance(code, str) == is_text and not pd.isna(code)
    }


def _catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    path = path.expanduser()
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((file for file in beside if file.is_file()), None)
