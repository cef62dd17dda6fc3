"""A fit's reading choices: learnt from the training table, then applied to new rows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from dpm_shrink.files import cells, columns
from dpm_shrink.files.choices import ColumnReading, Reading
from dpm_shrink.files.source import Column, Source, categorical
from dpm_shrink.support.messages import quote

from .factors import Factor
from .formulas.expressions import Expression


def learn_reading(source: Source, factors: list[Factor], target: str) -> Reading:
    """How the factors' columns were read, as far as the factors do not record it."""
    learnt = {}
    plain = {factor.name for factor in factors if not factor.computed}
    for name in dict.fromkeys(name for factor in factors for name in factor.sources):
        if (how := column_reading(source, name, name not in plain)) != ColumnReading():
            learnt[name] = how
    # Without a header, only a last column can be left off without renaming the others.
    widths = source.reading.headerless
    shorter = tuple(width - 1 for width in widths if target == f"x{width - 1}")
    return replace(source.reading, columns=learnt, headerless=widths + shorter)


def column_reading(source: Source, name: str, keep_levels: bool = False) -> ColumnReading:
    """A training column's decimal mark, unit and missing codes, and if asked its levels."""
    column, how = source.columns[source.resolve(name)], source.reading.of(source.resolve(name))
    if how.guessed or how.levels == ():
        how = replace(how, guessed=(), levels=None)
    if how.coded(column).any():
        how = replace(how, missing=(), missing_ranges=())  # since reading, it became a value
    if isinstance(column, pd.Categorical) or column.dtype == object:
        values = source.values(name)
        if isinstance(values, np.ndarray) and values.dtype != object:
            mark = columns.decimal_evidence(source.distinct(name))[0] or how.decimal
            how = replace(how, decimal=mark, unit=columns.unit(column) or None)
        elif keep_levels:  # as in I(region == "NA")
            seen = categorical(values).remove_unused_categories().categories
            how = replace(how, levels=tuple(map(cells.label, seen)))
    return how


def with_levels(reading: Reading, factors: Iterable[Factor]) -> Reading:
    """The reading of just these factors' columns, with the levels that the factors have."""
    known: dict[str, ColumnReading] = {}
    for factor in factors:
        for name in factor.sources:
            how = known.get(name) or reading.of(name)
            is_column = not factor.computed or Expression(factor.name).is_categories_of_column
            known[name] = replace(how, levels=factor.levels) if is_column and factor.levels else how
    return replace(reading, columns=known)


def read_like(source: Source, like: Reading) -> Source:
    """The rows as training would have read them. No cell's meaning depends on another row."""
    read, readings = dict(source.columns), dict(source.reading.columns)
    matrix = source.matrix
    for wanted, known in like.columns.items():
        if (name := source.find(wanted)) is None:
            continue
        column, found = source.columns[name], source.reading.of(name)
        decimal = found.decimal or known.decimal
        _note_guesses(name, found, known, source.notes)
        is_text = isinstance(column, pd.Categorical) or column.dtype == object
        if is_text:
            distinct = source.distinct(name)
            decimal = columns.decimal_evidence(distinct)[0] or decimal
            found = replace(found, decimal=decimal, unit=columns.unit(distinct) or found.unit)
            readings[name] = found
        if (coded := known.coded(column, decimal or ".")).any():
            column = np.array(column, dtype=object if is_text else float)
            column[coded] = np.nan
        if known.levels is None:
            _check_unit(name, found.unit, known.unit, source.notes)
        elif is_text or known.labels:
            column = _as_levels(column, known, decimal or ".")
        read[name] = column
        if column is not source.columns[name]:
            matrix = None
    reading = replace(source.reading, columns=readings)
    return replace(source, columns=read, matrix=matrix, reading=reading)


def _as_levels(column: Column, known: ColumnReading, decimal: str) -> pd.Categorical:
    """The cells as training's levels where they spell one or hold its code, and else as text."""
    levels, labels = set(known.levels or ()), dict(known.labels)
    numeric = any(map(cells.is_number, levels))
    worded = not all(cells.is_number(v) or v.lower() in cells.TRUTH for v in levels)

    def meaning(cell: object) -> object:
        text = cells.label(cell)
        if text in levels:
            return text
        number = cells.number(cell, decimal)
        if level := labels.get(text if number is None else cells.label(number)):
            return level
        if cells.is_absent(text) and not (worded and text.lower() == "none"):
            return None
        if text.lower() in cells.TRUTH and not worded:
            return str(cells.TRUTH[text.lower()])
        return cells.label(number) if numeric and number is not None else text

    codes, distinct = pd.factorize(np.asarray(column, dtype=object))
    return categorical(np.array([*map(meaning, distinct), None], dtype=object)[codes])


def _check_unit(name: str, unit: str | None, known: str | None, notes: list[str]) -> None:
    if unit is None or known is None or unit == known:
        return
    if unit and known:
        raise ValueError(
            f"Column {quote(name)} is in {unit}, but the fit was trained on {known}. Convert it."
        )
    if "%" in (unit, known):
        here, there = ("has", "had none") if unit else ("has no", "had them")
        notes.append(
            f"Column {quote(name)} {here} percent signs, but in training it {there}. As 12% is "
            "read as 0.12, check that the scales agree."
        )


def _note_guesses(name: str, found: ColumnReading, known: ColumnReading, notes: list[str]) -> None:
    """A frame from `read_table` was read before the fit could say how."""
    for cell in found.guessed:
        regrouped = cells.is_number(cell) and known.decimal not in (None, found.decimal)
        if regrouped or cell in (known.levels or ()):
            notes.append(
                f"In column {quote(name)}, read_table did not read {quote(cell)} as in training. "
                "Pass the file's path instead of the frame."
            )
