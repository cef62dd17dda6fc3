"""What a column of cells means, where that takes more than one cell to tell."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dpm_shrink.support.messages import listing, quote

from . import cells

Cells: TypeAlias = Sequence[Any] | np.ndarray

# A column is searched as one text, a cell to a line, which is far quicker than cell by cell.
_BOTH_WAYS = re.compile(r"(?m)^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
_OTHERS_WITH_MARK = re.compile(r"(?m)^(?![+-]?[1-9]\d{0,2}[.,]\d{3}$)[^.,\n]*+[.,].*")
_REGIONS = {"eu", "emea", "apac", "apj", "latam", "mena", "anz", "europe", "asia"}
_SIGN = re.compile(r"\d?[+±]+|\+/?-")  # results such as -, +, ++ or 2+


def decimal_evidence(column: Cells) -> tuple[str | None, str | None]:
    """The decimal mark that some cell proves, or else a cell such as 1,234 that reads both ways."""
    text = joined(column)
    if "." not in text and "," not in text:
        return None, None
    ambiguous = None
    for found in _OTHERS_WITH_MARK.finditer(text):
        point, comma = cells.parse_number(found[0], "."), cells.parse_number(found[0], ",")
        if (point is None) != (comma is None):
            return ("." if comma is None else ","), None
        if point is not None and ambiguous is None:
            ambiguous = found
    ambiguous = ambiguous or _BOTH_WAYS.search(text)
    return None, ambiguous[0] if ambiguous else None


def convert(column: Cells, decimal: str, bare_na: bool = False) -> np.ndarray:
    """A column as float64 if it is all numbers, else as objects with None for missing.

    A column that is mostly numbers holds floats beside its stray words. Numbers in different
    units stay text. With `bare_na`, the file has shown that NA is no level.
    """
    if (plain := plain_numbers(column, decimal)) is not None:
        return plain
    codes, distinct = pd.factorize(np.asarray(column, dtype=object))
    values = [value.strip() if isinstance(value, str) else value for value in distinct]
    parsed = [cells.number(value, decimal) for value in values]
    numeric = np.array([number is not None for number in parsed], dtype=bool)
    absent = ~numeric & np.array([cells.is_absent(value) for value in values], dtype=bool)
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
        absent = np.array([v in marks or (bare_na and v == "NA") for v in values], bool)
    meanings = np.fromiter([*values, None], dtype=object)
    meanings[:-1][absent] = None
    return meanings[codes]


def plain_numbers(column: Cells, decimal: str) -> np.ndarray | None:
    """The fast path, for text that `float` reads as it stands."""
    try:
        text = "\n".join(column)
        if "_" in text or (decimal == "," and "." in text):  # float("2020_1") is 20201
            return None
        if decimal == "," or "" in column or "NA" in text:
            column = [
                "nan" if cell in ("", "NA") else cell.replace(decimal, ".") for cell in column
            ]
        return np.fromiter(map(float, column), float, len(column))
    except (TypeError, ValueError):
        return None


def joined(column: Cells) -> str:
    """The cells that are text, one to a line."""
    try:
        return "\n".join(column)
    except TypeError:
        return "\n".join(cell for cell in column if isinstance(cell, str))


def unit(column: Cells) -> str:
    """The currency or percent sign on the column's numbers, or ""."""
    text = joined(column)
    if text.isascii() and "$" not in text and "%" not in text:
        return ""
    return next((sign for c in column if (sign := cells.unit(c)) and cells.is_number(c)), "")


def clashing_units(values: Sequence[Any]) -> list[Any]:
    """Two numbers that cannot share a scale. A bare one may omit a currency, but not a percent."""
    if not unit(values):
        return []
    examples: dict[str, Any] = {}
    for value in values:
        if cells.number(value, ".") or cells.number(value, ","):  # zero is the same in any unit
            examples.setdefault(cells.unit(value), value)
    if "%" not in examples:
        examples.pop("", None)
    return list(examples.values())[:2] if len(examples) > 1 else []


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
    """Whether a spelling of a missing value is of a kind with the column's other words."""
    if mark == "NA":  # Namibia, North America
        short = _are_codes(words) and min(map(len, words)) == 2 and max(map(len, words)) <= 5
        return short or _are_regions(words)
    longest = 2 if mark == "Na" else 99  # sodium among symbols, or a name such as Nan among names
    alike = all(word.istitle() and len(word) <= longest for word in words)
    return mark in ("Na", "Nan", "Nat") and len(words) > 0 and alike


def _are_codes(words: list[str]) -> bool:
    return len(words) > 0 and all(re.fullmatch("[A-Z]{2,}", w) and w != "YES" for w in words)


def _are_regions(words: list[str]) -> bool:
    """Whether these are parts of the world, among which North America is still wanting."""
    return "north" not in " ".join(words).lower() and not _REGIONS.isdisjoint(map(str.lower, words))


def doubts(name: str, column: Cells, values: np.ndarray, bare_na: bool = False) -> list[str]:
    """Notes on the marks that `convert` could have read another way, when it made `values`."""
    gaps = pd.isna(values)
    blanked = {cell.strip() for cell in compress(column, gaps) if isinstance(cell, str)}
    place = f"In column {quote(name)},"
    if values.dtype != object:
        if "-" in blanked and re.search(rf"[({cells.CURRENCIES}]", joined(column)):
            return [f"{place} a dash among amounts was read as missing. If it means zero, write 0."]
        return []
    levels = pd.unique(values[~gaps]).tolist()
    if not all(isinstance(v, str) for v in levels) or any(map(cells.is_number, levels[:1])):
        return []
    words = [level for level in levels if level != "NA"]
    notes = []
    plain = _are_codes(words) and (max(map(len, words)) == 2 or _are_regions(words))
    if "NA" in levels and not plain:
        notes.append(
            f"{place} 'NA' was read as a level. If it is a missing value, empty those cells or "
            "use read_table(path, missing='NA')."
        )
    unsure = sorted(filter(cells.is_placeholder, blanked))
    if "NA" in blanked and _are_codes(words) and not bare_na:
        unsure.append("NA")
    if unsure:
        notes.append(f"{place} {listing(unsure)} was read as missing. If it is a level, rename it.")
    return notes
