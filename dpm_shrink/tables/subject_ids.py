"""Subjects' ids. They are text, but a frame or a typed file may hold them as numbers."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from dpm_shrink.files import cells, columns
from dpm_shrink.files.notes import Caution
from dpm_shrink.files.source import Column, Source
from dpm_shrink.files.spellings import EXACT, merged_note
from dpm_shrink.support.messages import listing, quote

# How a fit's ids came. Earlier releases read a file's as floats, and did not record it.
TEXT, NUMBERS, ROUNDED = "text", "numbers", "rounded"


def distinct_cells(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among them, or -1 if it is missing; and the cells."""
    if isinstance(column, pd.Categorical):  # as an array with gaps, its integers would be floats
        used = column.remove_unused_categories()
        return used.codes, np.asarray(used.categories, object)
    return pd.factorize(np.asarray(column, object))


def labels_of(column: Column) -> np.ndarray:
    codes, distinct = distinct_cells(column)
    return np.array([*map(cells.label, distinct), None], object)[codes]


def kind_of(column: Column) -> str:
    distinct = distinct_cells(column)[1]
    if all(isinstance(cell, str) for cell in distinct):
        return TEXT
    return ROUNDED if any(map(_is_rounded, distinct)) else NUMBERS


def loss_notes(name: str, source: Source) -> list[str]:
    """Where ids may have become one before they arrived."""
    column = source.columns[name]
    distinct = distinct_cells(column)[1]
    if (pair := source.merged.get(name)) and not {*pair} <= {*map(cells.label, distinct)}:
        return [Caution(merged_note(name, pair))]
    limit = 2**24 if column.dtype == np.float32 else EXACT
    if rounded := [cell for cell in distinct if _is_rounded(cell, limit)]:
        return [
            Caution(
                f"The ids in {quote(name)}, such as {cells.label(rounded[0])}, are floating-point "
                "numbers too long to be exact, so different ones may have become one. Keep them "
                "as text or integers from the start."
            )
        ]
    return []


def as_numbers(name: str, source: Source) -> Column:
    """The ids as earlier releases read them, unless that made one of two.

    Fingerprints and a splitter's order of groups go by these, so that a call finds its saved fits.
    """
    column, how = source.columns[name], source.reading.of(name)
    if isinstance(column, pd.Categorical):
        return column
    # Long integers were floats too, but for a NumPy array's.
    from_file = how.levels == () or (how.decimal is not None and column.dtype.kind == "i")
    boxed = column.dtype == object and pd.api.types.infer_dtype(column) == "integer"
    if not (from_file or boxed):
        return column
    read = columns.convert(column.astype(object), how.decimal or ".")
    same = np.array_equal(pd.factorize(labels_of(read))[0], pd.factorize(labels_of(column))[0])
    return read if same else column


def recognised(name: str, source: Source, trained: np.ndarray, kind: str) -> np.ndarray:
    """New rows' ids, with the subjects that the fit knows under the names that it has for them.

    Text is compared with text as it is spelled, but for what programs do to whole numbers. A number
    has no spelling, so goes by its value.
    """
    codes, distinct = distinct_cells(source.columns[name])
    labels = [*map(cells.label, distinct)]
    present, known = set(labels), _Known(pd.unique(trained), kind)
    mark = source.reading.of(name).decimal or "."
    found, near, taken, unsure = [], [], [], []
    for cell, label in zip(distinct, labels, strict=True):
        is_text, exact = isinstance(cell, str), label in known.names
        alike = [] if exact and (is_text or kind != TEXT) else known.alike(cell, mark)
        if len(alike) > 1 and not is_text:
            unsure.append((label, *alike[:2]))
        # Two spellings side by side are two subjects, unless the fit had made one of them.
        elif len(alike) == 1 and not exact and (alike[0] not in present or kind == ROUNDED):
            if not (is_text and kind == TEXT):
                label = alike[0]
            elif known.is_resaved(alike[0], label):
                taken.append((label, alike[0]))
                label = alike[0]
            else:
                near.append((label, alike[0]))
        found.append(label)
    source.notes += _notes_on_new(found, known, near)
    source.notes += _notes_on_guesses(taken, unsure)
    return np.array(found, object)[codes]


class _Known:
    """A fit's ids, by name and by value."""

    def __init__(self, names: np.ndarray, kind: str) -> None:
        self.names, self._kind = dict.fromkeys(names), kind

    def alike(self, cell: object, mark: str) -> list[str]:
        """Those with this cell's value, to the digits that both sides have."""
        rounded = _is_rounded(cell) or self._were_rounded
        for value in _values(cells.label(cell), mark):
            found = self._by_float.get(_as_float(value)) if rounded else self._by_value.get(value)
            if found:
                return found
        return []

    def is_resaved(self, name: str, text: str) -> bool:
        """Whether this is that id after a spreadsheet dropped its zeros, or pandas added ".0"."""
        whole = text.removesuffix(".0")
        return whole.isdecimal() and (
            whole == name.removesuffix(".0") or (self._padded and whole == name.lstrip("0"))
        )

    @cached_property
    def _padded(self) -> bool:
        return len({len(name) for name in self.names if name.isdecimal()}) == 1

    @cached_property
    def _by_value(self) -> dict[Hashable, list[str]]:
        index = defaultdict(list)
        for name in self.names:
            for value in set(_values(name, ".")):
                index[value].append(name)
        return index

    @cached_property
    def _by_float(self) -> dict[Hashable, list[str]]:
        index: dict[Hashable, list[str]] = defaultdict(list)
        for value, names in self._by_value.items():
            index[_as_float(value)] += names
        return index

    @cached_property
    def _were_rounded(self) -> bool:
        return self._kind == ROUNDED and all(v == _as_float(v) for v in self._by_value)


def _as_float(value: Hashable) -> Hashable:
    return float(value) if isinstance(value, int) else value


def _values(text: str, mark: str) -> Iterator[Hashable]:
    """What a reader may turn this id into, the likeliest first."""
    for decimal in (mark, "," if mark == "." else "."):
        number = cells.parse_number(text, decimal)
        if number is None or not np.isfinite(number):
            continue
        if abs(number) >= EXACT:
            yield int(Decimal(text)) if text.lstrip("+-").isdecimal() else int(number)
        elif not number.is_integer() and float(np.float32(number)) == number:
            yield float(str(np.float32(number)))  # Stata's 1.1 is 1.100000023841858
        else:
            yield number
    if text.lower() in cells.TRUTH:
        yield text.lower()
    elif cells.is_date(text):
        yield text.removesuffix(" 00:00:00")


def _is_rounded(cell: object, limit: int = EXACT) -> bool:
    return isinstance(cell, float | np.floating) and abs(float(cell)) >= limit


def _notes_on_new(found: list[str], known: _Known, near: list[tuple[str, str]]) -> Iterator[str]:
    remedy = "If they are meant to be known, spell their ids as in training."
    if near:
        remedy = f"Ids are text, so {quote(near[0][0])} is not {quote(near[0][1])}. {remedy}"
    if found and not any(label in known.names for label in found):
        yield (
            f"None of the new rows' subjects ({listing(found, 3)}) is among the fit's "
            f"({listing(known.names, 3)}), so all are predicted as new subjects. {remedy}"
        )
    elif near:
        yield f"Some subjects are predicted as new: {listing(dict(near), 3)}. {remedy}"


def _notes_on_guesses(taken: list[tuple[str, str]], unsure: list[tuple[str, ...]]) -> Iterator[str]:
    if taken:
        yield (
            f"Some subjects were taken for the fit's by their number, as {quote(taken[0][0])} for "
            f"{quote(taken[0][1])}. If they are new, give them other numbers."
        )
    if unsure:
        number, one, other = unsure[0]
        yield (
            f"The subject {number} is a number, which could stand for the fit's {quote(one)} or "
            f"{quote(other)}. Give the ids as text, or pass the file's path."
        )
