"""The files of Stata, SPSS and SAS, through pyreadstat."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing

from .options import Options

# These programs store a date as a count, and mark it only by a display format. pyreadstat knows
# the plain formats, and is told of the variants that a file uses.
# A SAS user's format may begin like one of these, so the whole name must match.
_DAYS = "MONYY|YYMON|(?:YYQR?|MMYY|YYMM)[CDNPS]?|WORDDAT[EX]|NLDATE|JULIAN|YEAR|QYR|MOYR|WKYR"
_DATE = re.compile(rf"%-?t?d|(?:{_DAYS})[\d.]*$")
_DATETIME = re.compile(r"%-?t[cC]|(?:NLDATM|[BE]8601D[XZ])[\d.]*$")
_MONTHS_IN = {"tm": 1, "tq": 3, "th": 6}  # Stata's months, quarters and half-years, from 1960
# Formats of dates and times that stay numbers, with a note.
_OTHER_TIME = re.compile(
    r"%-?t[wb]|DAY|DOWN|DT|MMSS|HOUR|MON|QTR|...DF|.*(DAT[EXM]|TIM[EA]|8601|JUL|WEEK|NENGO|MINGUO)"
)


def read(
    raw: bytes, program: str, form: str, path: Path, options: Options
) -> tuple[pd.DataFrame, Any]:
    """The table, and pyreadstat's account of its value labels, missing codes and types.

    `form` is pyreadstat's name for the format. Labelled columns still hold their codes.
    """
    try:
        import pyreadstat
    except ImportError:
        raise ValueError(f"{program} files need the formats extra, or pyreadstat.") from None
    if form == "xport" and len(re.findall(rb"HEADER RECORD\*{7}MEMB", raw)) > 1:
        raise ValueError("The SAS file holds several data sets. Export one to a separate file.")
    reader = getattr(pyreadstat, f"read_{form}")
    keywords: dict[str, Any] = {} if form == "por" else {"encoding": options.encoding}
    try:
        declared = {"user_missing": True} if form == "sav" else {}
        stored = keywords | {"disable_datetime_conversion": True}
        about = reader(io.BytesIO(raw), metadataonly=True, **declared, **stored)[1]
        # SAS keeps value labels in a separate file.
        catalogs = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        if form == "sas7bdat" and (catalog := next(filter(Path.is_file, catalogs), None)):
            sets = pyreadstat.read_sas7bcat(catalog, **keywords)[1].value_labels
            used = about.variable_to_label.items()
            about.variable_value_labels = {name: sets.get(key, {}) for name, key in used}
        formats = {name: shown or "" for name, shown in about.original_variable_types.items()}
        keywords["extra_date_formats"] = list(filter(_DATE.match, formats.values()))
        keywords["extra_datetime_formats"] = list(filter(_DATETIME.match, formats.values()))
        try:
            frame = reader(io.BytesIO(raw), **keywords)[0]
        except OverflowError:  # a number under a date's format lies beyond the calendar
            frame = reader(io.BytesIO(raw), **stored)[0]
    except Exception as error:
        raise ValueError(
            f"The {program} file is damaged or cut short, or its text has another encoding "
            f"({error}). Export it again, or use read_table(path, encoding=...)."
        ) from error
    if _is_cut_short(raw, form, len(frame), about):
        raise ValueError(f"The {program} file is cut short. Copy or export it again.")

    undated = []
    for name, shown in formats.items():
        kind = pd.api.types.infer_dtype(frame[name])
        if kind == "string":
            frame[name] = frame[name].mask(frame[name] == "")  # these programs' missing text
        elif kind in ("integer", "floating", "mixed-integer-float", "empty"):
            if frame[name].dtype == object:  # whole numbers with gaps
                frame[name] = frame[name].astype(float)
            if months := _MONTHS_IN.get(shown.lstrip("%-")[:2]):
                elapsed = (months * frame[name].to_numpy(float)).astype("m8[M]")
                frame[name] = (np.datetime64("1960-01") + elapsed).astype("M8[D]").astype(object)
            elif any(pattern.match(shown) for pattern in (_DATE, _DATETIME, _OTHER_TIME)):
                undated.append(name)
    if undated:
        options.notes.append(
            f"Read {listing(undated)} as the stored numbers, though the format is that of a date "
            "or time. Unless such a count is a covariate, leave it out with features= or a formula."
        )
    return frame, about


def _is_cut_short(raw: bytes, form: str, rows: int, about: Any) -> bool:
    """Whether the file ends early, in a way that pyreadstat passes over.

    A transport file is made of records of 80 bytes. Its rows follow a header, which counts them
    from version 8 on, and only blanks follow the last row.
    """
    if form != "xport":
        unclosed = raw.startswith(b"<stata_dta>") and b"</stata_dta>" not in raw
        return unclosed or about.number_rows not in (None, rows)
    header = raw.find(b"HEADER RECORD*******OBS")
    end = header + 80 + rows * sum(about.variable_storage_width.values())
    promised = raw[header + 48 : header + 63].strip()
    too_few = rows == 0 or (promised.isdigit() and rows < int(promised))
    return too_few or len(raw) % 80 > 0 or raw[end:].strip(b" ") != b""
