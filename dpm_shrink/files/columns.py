"""What a column of cells means, where that takes more than one cell to tell."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells
from .notes import Caution

Cells: TypeAlias = Sequence[Any] | np.ndarray

# Most columns are plain numbers, which are judged as one text, a cell to a line.
_PLAIN_TEXT = {mark: re.compile(rf"[-+0-9eENA\n{mark}]*") for mark in ".,"}
_BOTH_WAYS = re.compile(r"(?m)^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
_ONE_WAY = re.compile(
    r"(?m)^[+-]?(?![1-9]\d{0,2}[.,]\d{3}$)(?:\d+[.,]\d*|[.,]\d+)(?:[eE][+-]?\d+)?$"
)
_REGIONS = {"eu", "emea", "apac", "apj", "latam", "mena", "anz", "europe", "asia"}
_SIGN = re.compile(r"\d?[+±]+|\+/?-")  # results such as -, +, ++ or 2+


def decimal_evidence(column: Cells) -> tuple[str | None, str | None]:
    """The decimal mark that some cell proves, or else a cell such as 1,234 that reads both ways."""
    text = _joined(column) or ""
    for mark in ".,":
        if text and _PLAIN_TEXT[mark].fullmatch(text):
            if _ONE_WAY.search(text):
                return mark, None
            if not re.search(r"[.,]\d*[.,]", text):
                found = _BOTH_WAYS.search(text)
                return None, found[0] if found else None
    ambiguous = None
    for cell in column:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = cells.parse_number(cell, "."), cells.parse_number(cell, ",")
            if (point is None) != (comma is None):
                return ("." if comma is None else ","), None
            if point is not None and ambiguous is None:
                ambiguous = cell
    return None, ambiguous


def convert(column: Cells, decimal: str) -> np.ndarray:
    """A column as float64 if it is all numbers, else as objects with None for missing.

    A column that is mostly numbers holds floats beside its stray words. Numbers in different
    units stay text.
    """
    if (plain := plain_numbers(column, decimal)) is not None:
        return plain
    codes, distinct = pd.factorize(np.asarray(column, dtype=object))
    values = [value.strip() if isinstance(value, str) else value for value in distinct]
    parsed = [cells.number(value, decimal) for value in values]
    numeric = np.array([number is not None for number in parsed], dtype=bool)
    absent = np.array(
        [n is None and cells.is_absent(v) for v, n in zip(values, parsed, strict=True)], bool
    )
    sizes = np.bincount(codes[codes >= 0], minlength=len(values))
    present = [value for value, gone in zip(values, absent, strict=True) if not gone]

    if not present and not any(value.lower() in cells.NOTHING for value in values):
        return np.full(len(codes), np.nan)
    if numeric.any() and 2 * sizes[numeric].sum() >= sizes[~absent].sum():
        if not clashing_units(values):
            if (numeric | absent).all():
                return np.array([*parsed, None], dtype=float)[codes]
            values = [v if n is None else n for v, n in zip(values, parsed, strict=True)]
    elif present and all(cells.label(value).lower() in cells.TRUTH for value in present):
        values = [cells.TRUTH.get(cells.label(value).lower()) for value in values]
    else:
        marks = _missing_among_words([value for value in values if isinstance(value, str)])
        absent = np.array([isinstance(value, str) and value in marks for value in values], bool)
    meanings = np.fromiter([*values, None], dtype=object)
    meanings[:-1][absent] = None
    return meanings[codes]


def plain_numbers(column: Cells, decimal: str) -> np.ndarray | None:
    """The fast path, for text that `float` reads as it stands."""
    text = _joined(column)
    if text is None or "_" in text:  # float("2020_1") is 20201
        return None
    if decimal == ",":
        if "." in text or text.count("\n") != len(column) - 1:
            return None
        column = text.replace(",", ".").split("\n")
    with suppress(ValueError):
        return np.fromiter(map(float, column), float, len(column))
    try:
        return np.array([float(c) if c and c != "NA" else np.nan for c in column], dtype=float)
    except ValueError:
        return None


def _joined(column: Cells) -> str | None:
    try:
        return "\n".join(column)
    except TypeError:
        return None


def unit(column: Cells) -> str:
    """The currency or percent sign on the column's numbers, or ""."""
    text = _joined(column)
    if text is not None and text.isascii() and "$" not in text and "%" not in text:
        return ""
    return next((sign for c in column if (sign := cells.unit(c)) and cells.is_number(c)), "")


def clashing_units(values: Sequence[Any]) -> tuple[Any, Any] | None:
    """Two numbers that cannot share a scale. A bare one may omit a currency, but not a percent."""
    if not unit(values):
        return None
    examples: dict[str, Any] = {}
    for value in values:
        if cells.number(value, ".") or cells.number(value, ","):  # zero is the same in any unit
            examples.setdefault(cells.unit(value), value)
    if "%" not in examples:
        examples.pop("", None)
    first = list(examples.values())
    return (first[0], first[1]) if len(first) > 1 else None


def _missing_among_words(texts: list[str]) -> set[str]:
    """The marks of a missing value, without those that are spelled like the column's levels."""
    words = [text for text in texts if not cells.is_absent(text) or text.lower() in cells.NOTHING]
    marks = {t for t in texts if t.lower() in cells.MISSING and not _is_level(t, words)}
    # Beside a single word, a dash is the other answer; beside a plus, it is a minus.
    if len(words) > 1:
        signs = any(map(_SIGN.fullmatch, words))
        marks.update(t for t in texts if cells.is_placeholder(t) and not (signs and t[0] in "-–−"))
    return marks


def _is_level(mark: str, words: list[str]) -> bool:
    if not words:
        return False
    if mark == "NA":  # North America, Namibia
        codes = _are_codes(words) and max(map(len, words)) <= 5 and min(map(len, words)) == 2
        return codes or (_are_regions(words) and not any("north" in w.lower() for w in words))
    if mark == "Na":  # sodium
        return all(re.fullmatch("[A-Z][a-z]?", word) for word in words) and (
            any(len(word) == 2 for word in words) or "K" in words
        )
    return mark in ("Nan", "Nat") and all(word.istitle() for word in words)  # no program's spelling


def _are_codes(words: Iterable[str]) -> bool:
    return all(re.fullmatch("[A-Z]{2,}", word) and word != "YES" for word in words)


def _are_regions(words: Iterable[str]) -> bool:
    return any(word.lower() in _REGIONS for word in words)


def is_na_in_doubt(levels: Collection[str]) -> bool:
    """Whether "NA" could as well be one of these levels as a missing value."""
    words = [level for level in levels if level != "NA"]
    if not _are_codes(words):
        return _is_level("NA", words)
    return not (all(len(word) == 2 for word in words) or _are_regions(words))


def doubts(name: str, column: Cells, values: np.ndarray) -> list[str]:
    """Notes on the marks that `convert` could have read another way, when it made `values`."""
    gaps = pd.isna(values)
    blanked = {c.strip() for c in compress(column, gaps) if isinstance(c, str)}
    if values.dtype != object:
        if "-" in blanked and any(_is_accountants(cell) for cell in column):
            return [
                Caution(
                    f"In column {quote(name)}, a dash among amounts was read as missing. If it "
                    "means zero, write 0."
                )
            ]
        return []
    levels = [value for value in pd.unique(values[~gaps]) if isinstance(value, str)]
    if len(levels) < len(pd.unique(values[~gaps])) or any(map(cells.is_number, levels[:1])):
        return []
    notes: list[str] = []
    unsure = sorted(filter(cells.is_placeholder, blanked))
    if is_na_in_doubt(levels):
        if "NA" in blanked:
            unsure.append("NA")
        elif "NA" in levels:
            notes.append(
                f"In column {quote(name)}, 'NA' was read as a level. If it is a missing value, "
                "empty those cells or use read_table(path, missing='NA')."
            )
    if unsure:
        notes.append(
            Caution(
                f"In column {quote(name)}, {listing(unsure)} was read as missing. If it is a "
                "level, give it another name."
            )
        )
    return notes


def _is_accountants(cell: object) -> bool:
    signed = isinstance(cell, str) and ("(" in cell or cells.unit(cell) not in ("", "%"))
    return signed and cells.is_number(cell)


def numbers_rows(values: np.ndarray) -> bool:
    """Whether whole numbers with repeats are the row labels of tables stacked or resampled."""
    counting = np.mean(np.diff(values) == 1) >= 0.5 if len(values) > 1 else False
    return values.min() >= 0 and bool(counting or len(np.unique(values)) > max(5, len(values) / 4))
