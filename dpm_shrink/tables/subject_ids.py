"""Subjects' ids. They are text, but a frame or a typed file may hold them as numbers."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source
from dpm_shrink.files.spellings import EXACT, merged_note
from dpm_shrink.support.messages import listing, quote

TEXT, NUMBERS = "text", "numbers"  # how a fit's ids came


def distinct_cells(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the distinct cells, or -1 if it is missing; and those cells."""
    if isinstance(column, pd.Categorical):  # as an array with gaps, its integers would be floats
        used = column.remove_unused_categories()
        return used.codes, np.asarray(used.categories, object)
    return pd.factorize(np.asarray(column, object))


def labels_of(column: Column) -> np.ndarray:
    """Each row's cell as text, or None if it is missing."""
    codes, distinct = distinct_cells(column)
    return np.array([*map(cells.label, distinct), None], object)[codes]


def loss_notes(name: str, source: Source) -> list[str]:
    """A warning if different ids may have become one number before they arrived."""
    column = source.columns[name]
    distinct = distinct_cells(column)[1]
    if (pair := source.merged.get(name)) and not {*pair} <= {*map(cells.label, distinct)}:
        return [merged_note(name, pair)]
    limit = 2**24 if column.dtype == np.float32 else EXACT
    if any(isinstance(cell, float) and abs(cell) >= limit for cell in distinct):
        return [
            f"The ids in {quote(name)} are floating-point numbers too long to be exact, so "
            "different ones may have become one. Keep them as text or integers from the start."
        ]
    return []


def recognised(name: str, source: Source, trained: np.ndarray, kind: str) -> np.ndarray:
    """New rows' ids, spelled as in `trained` wherever the subject is one of the fit's.

    Text is compared with text by its spelling, so "1.1" and "1.10" are two subjects. The exception
    is a whole number that a spreadsheet or pandas has respelled, as "7" for "007" or "7.0". Where
    either side holds numbers, which have no spelling, ids are compared by value.
    """
    codes, distinct = distinct_cells(source.columns[name])
    labels = [*map(cells.label, distinct)]
    present, known, by_value = set(labels), dict.fromkeys(trained), defaultdict(list)
    for label in known:
        by_value[_value(label, ".")].append(label)
    mark, doubts = source.reading.of(name).decimal or ".", []
    for place, label in enumerate(labels):
        alike, is_text = by_value[_value(label, mark)], isinstance(distinct[place], str)
        if len(alike) > 1 and not is_text:
            doubts.append(f"The number {label} could stand for the fit's {listing(alike)}.")
        elif label in known or len(alike) != 1 or alike[0] in present:
            continue  # two spellings side by side are two subjects
        elif not (is_text and kind == TEXT):
            labels[place] = alike[0]
        elif label.removesuffix(".0") in (alike[0].removesuffix(".0"), alike[0].lstrip("0")):
            doubts.append(f"The id {quote(label)} was taken for the fit's {quote(alike[0])}.")
            labels[place] = alike[0]
        else:
            doubts.append(f"The id {quote(label)} is not {quote(alike[0])}, and is a new subject.")
    if labels and not known.keys() & labels:
        doubts.append(
            f"None of the new rows' subjects ({listing(labels, 3)}) is among the fit's "
            f"({listing(known, 3)}), so all are predicted as new subjects."
        )
    if doubts:
        remedy = "To name a known subject, give its id as text, spelled as in training."
        source.notes.append(" ".join([*doubts[:3], remedy]))
    return np.array(labels, object)[codes]


def _value(text: str, mark: str) -> Hashable:
    """What a reader may turn this id into: a number, a truth value or a date."""
    if text.isdecimal():
        return int(text)  # exactly, however long
    for decimal in (mark, ".", ","):
        if (number := cells.parse_number(text, decimal)) is not None:
            is_single = number % 1 > 0 and float(np.float32(number)) == number
            return float(str(np.float32(number))) if is_single else number  # Stata's 1.10000002
    return cells.TRUTH.get(text.lower(), text.removesuffix(" 00:00:00"))
