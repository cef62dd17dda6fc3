"""Dates and times, which these programs store as counts and mark only by a display format."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import quote

from ..cells import label

_DAY = 86_400  # seconds


class Scale(NamedTuple):
    """What a column counts. A clock or a duration that stays within one day is a time of day."""

    shows: Literal["date", "datetime", "clock", "duration"]
    seconds: float = 1  # in one step
    per_year: int = 0  # or else the steps in a year, where their lengths differ
    origin: str = "1960-01-01"


_SPSS_ORIGIN = "1582-10-14"
_SCALES = {
    # Years (%ty) and generic periods (%tg) are plain numbers.
    "Stata": (
        (r"%-?t[cC][Hh]{2}:MM(?::SS)?", Scale("clock", 0.001)),
        (r"%-?t[cC].*", Scale("datetime", 0.001)),
        (r"%-?t?d.*", Scale("date", _DAY)),
        (r"%-?tw.*", Scale("date", per_year=52)),
        (r"%-?tm.*", Scale("date", per_year=12)),
        (r"%-?tq.*", Scale("date", per_year=4)),
        (r"%-?th.*", Scale("date", per_year=2)),
        (r"%-?tb.*", Scale("duration", _DAY)),  # business days, whose calendar is another file
    ),
    # WKDAY and MONTH show the plain numbers 1 to 7 and 1 to 12.
    "SPSS": (
        (r"DATETIME|YMDHMS", Scale("datetime", origin=_SPSS_ORIGIN)),
        (r"[AEJS]?DATE|QYR|MOYR|WKYR", Scale("date", origin=_SPSS_ORIGIN)),
        (r"[DM]?TIME", Scale("duration")),
    ),
    "SAS": (
        (
            r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*"
            r"|(?:[BE]|IS)8601(?:D[NTXZ]|LX)|\w{3}DFDT|JDATEYTW?|JNENGOTW?|TWMDY",
            Scale("datetime"),
        ),
        (r"TOD|TIMEAMPM|NLTIM(?:E|AP)|(?:[BE]|IS)8601(?:T[MXZ]|LZ)|JTIME[HMSW]+", Scale("clock")),
        (r"TIME|HHMM|HOUR|MMSS", Scale("duration")),
        (
            r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON"
            r"|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|(?:YY)?WEEK[UVW]"
            r"|WEEKDAY|(?:WEEK|WORD)DAT[EX]|NLDATE\w*|(?:[BE]|IS)8601DA|J?NENGOW?|MINGUO"
            r"|H(?:EB)?DATE|JDATE[A-Z]+|\w{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)",
            Scale("date", _DAY),
        ),
    ),
}


def scale_of(program: str, display: str) -> Scale | None:
    """None for a format that shows no date or time."""
    name = display if program == "Stata" else display.upper().rstrip("0123456789. ")
    return next((scale for form, scale in _SCALES[program] if re.fullmatch(form, name)), None)


def convert(column: pd.Series, scale: Scale, notes: list[str]) -> pd.Series:
    counts = column.to_numpy(dtype=float)
    origin = np.datetime64(scale.origin, "us")
    # Clipped to fit 64 bits of microseconds, which still reach far beyond the calendar.
    most = 30_000 * scale.per_year or 1e12 / scale.seconds
    steps = np.clip(np.nan_to_num(counts), -most, most)
    if scale.per_year:
        moments = _period_starts(steps, scale)
    else:
        # Whole steps apart from the rest, or rounding would show in the microseconds.
        whole, part = np.divmod(steps, 1)
        step = round(scale.seconds * 1e6)
        elapsed = whole.astype(np.int64) * step + np.round(part * step).astype(np.int64)
        moments = origin + elapsed.astype("m8[us]")
    impossible = (moments < np.datetime64("0001")) | (moments >= np.datetime64("10000"))
    if impossible.any():
        notes.append(
            f"Column {quote(column.name)} has the format of a date or time, but numbers such as "
            f"{label(counts[impossible][0])} are none and were read as missing. If it holds "
            "plain numbers, change its format."
        )
    absent = impossible | np.isnan(counts)
    moments[absent] = np.datetime64("NaT")
    if scale.shows == "date":
        return pd.Series(moments.astype("M8[D]").astype(object), column.index).mask(absent)
    first_day = (moments.astype("M8[D]") == origin)[~absent].all()
    if scale.shows != "datetime" and first_day:
        return pd.Series(moments, column.index).dt.time.mask(absent)
    return pd.Series(moments - origin if scale.shows == "duration" else moments, column.index)


def _period_starts(counts: np.ndarray, scale: Scale) -> np.ndarray:
    years, periods = np.divmod(np.floor(counts).astype(np.int64), scale.per_year)
    new_year = np.datetime64(scale.origin, "Y") + years.astype("m8[Y]")
    if scale.per_year == 52:  # a year's last week takes its spare days
        return (new_year.astype("M8[D]") + (7 * periods).astype("m8[D]")).astype("M8[us]")
    return (new_year + (periods * (12 // scale.per_year)).astype("m8[M]")).astype("M8[us]")
