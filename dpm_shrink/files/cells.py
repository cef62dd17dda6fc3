"""What the text in one cell means: a number, a truth value, a date, a word or nothing."""

import re
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "<na>", "nat", "\\n", "?", "."}
    | {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
# Missing among numbers. Among words they can be levels, as in "garage: none".
NOTHING = frozenset({"none", "nil"})
# Likewise: strokes, Stata's .a to .z, and words for absence, bare or in brackets.
_PLACEHOLDER = re.compile(
    r"[-‐‑‒–—―−_.…?]+|/|\.[a-z]|n\. a\.|[(\[<](?:blank|empty|leer)[)\]>]"
    r"|[(\[<]?(?:missing|no data|not available|n/?a|null)[)\]>]?"
)
_ABSENT = MISSING | NOTHING | {"*"}  # as Mplus writes it; among words, a star is a rating
TRUTH = {"true": True, "false": False}
CURRENCIES = "$€£¥₹"

_PLAIN = {mark: re.compile(rf"[+-]?\d+(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?") for mark in ".,"}
# Thousands are never grouped before an exponent, so 9,640E+01 has a decimal comma.
_GROUPED = r"[1-9]\d{0,2}(?P<group>[, '’])(?:\d{2,3}(?P=group))*\d{3}(?:\.\d*)?"
_NUMBER = re.compile(rf"{_GROUPED}|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_SWAPPED_MARKS = str.maketrans(".,", ",.")
_DECORATED = re.compile(rf"(?s)([-+( {CURRENCIES}]*)(.*?)([-) %{CURRENCIES}]{{0,12}})")
_DASHES = str.maketrans("−–—‒", "----")
_UNIT = re.compile(f"[%{CURRENCIES}]")
_ZERO = re.compile(rf"[{CURRENCIES}] *-{{1,2}}[ ?]*|-{{1,2}}[ ?]*[{CURRENCIES}]")
_NO_CENTS = re.compile(r"(?<=\d[.,])--?(?= ?\D?$)")  # 12,- €
_BOUND = re.compile(r"(?i)[<>≤≥⩽⩾＜＞][^<>]+|(?:less than|below|above|over|under) [\d.,]+")

# Dates are only recognised, never parsed: they are no covariates.
_MONTH = (
    r"(?:jan(?:uary?|v)?|feb(?:ruary?)?|mar(?:ch)?|apr(?:il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(?:ust)?"
    r"|sep(?:t|tember)?|o[ck]t(?:ober)?|nov(?:ember)?|de[cz](?:ember)?)\.?"
)
_WORD = r"[^\W\d_]{3,10}\.?"  # a month or a weekday, in any language
_DAY = r"(?:[0-2]?\d|3[01])(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:1[89]|20)\d\d"
_GAP = r"(?:[-/., ]{0,2}| de | of )"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[a-z]{1,3}t)?(?:[+-][\d:]+)?"
_DAYS = (
    r"\d{4}([-/.]) ?\d\d?\1 ?\d\d?\.?|\d\d?([-/.]) ?\d\d?\2 ?(?:\d\d|\d{4})",
    rf"(?:{_DAY}{_GAP})?{_MONTH}{_GAP}'?(?:\d\d|\d{{4}})|{_DAY}{_GAP}{_MONTH}",
    rf"{_DAY}{_GAP}{_WORD}{_GAP}{_YEAR}|(?:{_MONTH}|{_WORD} ) ?{_DAY}(?:,? |[-/]){_YEAR}",
    rf"{_MONTH}[-/ ]{_DAY}(?:[-/, ]+(?:\d\d|\d{{4}}))?|{_MONTH} +{_DAY} {_TIME} {_YEAR}",
    rf"{_YEAR}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?|{_YEAR}[01]\d[0-3]\d[t _][\d:]{{4,8}}z?",
    rf"{_YEAR}(?:-[01]\d|/(?:0\d|1[0-2]))|(?:0?\d|1[0-2])[-/]{_YEAR}",
    rf"{_YEAR}[- ]?(?:q[1-4]|h[12]|[mw]\d\d?(?:-\d)?)|q[1-4][-/ ]?{_YEAR}",
    rf"{_YEAR} ?[年년] ?\d\d? ?[月월](?: ?\d\d? ?[日일])?",
)
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |{_WORD}, )?(?:{'|'.join(_DAYS)})"
    rf"(?:(?:[t ,:_]+| at ){_TIME})?|{_TIME}",
    re.IGNORECASE,
)


def parse_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if len(text) > 400 or (text[:1].isalpha() and not text.lower().startswith("inf")):
        return None
    text = unicodedata.normalize("NFKC", text).strip().translate(_DASHES)
    if _ZERO.fullmatch(text):  # as accountants write it
        return 0.0
    parts = _DECORATED.fullmatch(_NO_CENTS.sub("00", text))
    assert parts is not None  # every group is optional
    before, digits, after = parts.groups()
    signs = re.sub("[^-+()]", "", before) + "0" + re.sub("[^-+()]", "", after)
    units = _UNIT.findall(before + after)
    # A minus may follow an amount, but "2-" is a grade. "- 2" is an item in a list.
    trailing = signs == "0-" and (units or decimal in digits)
    signed = (signs in ("0", "+0", "-0", "(0)") or trailing) and before not in ("- ", "+ ")
    if not signed or len(units) > 1:
        return None
    sign = 1 if signs in ("0", "+0") else -1
    if digits.lower() in ("inf", "infinity", "∞"):
        return sign * np.inf
    digits = digits.translate(_SWAPPED_MARKS) if decimal == "," else digits
    if (match := _NUMBER.fullmatch(digits)) is None:
        return None
    value = sign * float(digits.replace(match["group"] or "", ""))
    return value / 100 if units == ["%"] else value


def number(cell: object, decimal: str) -> float | None:
    """The cell as a number, whether it is stored as one or spelled, or None."""
    if isinstance(cell, str):
        return parse_number(cell, decimal)
    return float(cell) if is_number(cell) else None  # type: ignore[arg-type]


def unit(cell: object) -> str:
    """A number's currency or percent sign, or "" if it is bare."""
    found = isinstance(cell, str) and _UNIT.search(unicodedata.normalize("NFKC", cell))
    return found[0] if found else ""


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def is_placeholder(text: str) -> bool:
    """Whether it is a dash or the like, which among words may be a gap or a level."""
    return text.lower() not in MISSING and _PLACEHOLDER.fullmatch(text.lower()) is not None


def is_absent(cell: object) -> bool:
    """Whether, among numbers, the cell says that there is none."""
    text = cell.strip() if isinstance(cell, str) else None
    return text is not None and (text.lower() in _ABSENT or is_placeholder(text))


def is_word(cell: object) -> bool:
    """Whether the cell holds text that is neither a number nor a missing value."""
    return isinstance(cell, str) and not is_absent(cell) and not is_number(cell)


def is_bound(cell: object) -> bool:
    """Whether it says only that a value lies beyond a limit: <0.5, >100 or <LOD."""
    return isinstance(cell, str) and _BOUND.fullmatch(cell) is not None


def is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return len(cell) < 80 and _DATE.fullmatch(cell) is not None
    return isinstance(cell, date | time | timedelta | np.datetime64 | pd.Period)


def label(value: object) -> str:
    """A level's name, in which 2 and 2.0 agree."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value).strip())
