"""New rows' exposure, subjects and other row data, read as they were in training."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.files import cells
from dpm_shrink.files.choices import UNKNOWN, ColumnReading, Reading
from dpm_shrink.files.source import Source
from dpm_shrink.support.messages import listing

from . import subject_ids
from .extremes import beyond_training_notes
from .formulas.expressions import Computed
from .new_rows import column_reading, read_like
from .row_data import Origin, RowData, alone, checked, columns_of, field_of, id_columns

_NUMERIC = "trials", "offset", "exposure", "weights"


def with_row_data(
    reading: Reading, origins: Iterable[tuple[str, Origin]], source: Source
) -> Reading:
    """With how each option's column was read, by option, as it may be a covariate too."""
    learnt: dict[str, ColumnReading] = {}
    for name, column in origins:
        if isinstance(column, Computed):
            each = columns_of(column)
            learnt |= {f"{name}={own}": column_reading(source, own, True) for own in each}
        if not isinstance(column, str):
            continue
        own, labels = alone(name, column, source)[1], source.reading.of(column).labels
        if name in _NUMERIC:
            learnt[f"{name}="] = column_reading(own, column)
        elif labels:
            levels = () if name == "subject" else tuple(level for _, level in labels)
            learnt[f"{name}="] = ColumnReading(levels=levels, labels=labels)
        elif name == "subject":
            # Beside other ids NA may be one, but alone in a new file it would pass for missing.
            ids = map(cells.label, subject_ids.distinct_cells(own.columns[column])[1])
            if marks := tuple((text, text) for text in ids if text and cells.is_absent(text)):
                learnt[f"{name}="] = ColumnReading(labels=marks)
    return replace(reading, columns=reading.columns | learnt)


class NewRowData:
    """Those that are `needed`, and any that are `wanted` and can be found."""

    def __init__(
        self,
        origins: Iterable[tuple[str, Origin]],
        reading: Reading,
        given: Mapping[str, Any],
        needed: Collection[str],
        wanted: Collection[str] = (),
    ) -> None:
        self._reading, self._needed = reading, needed
        self._given = {name: value for name, value in given.items() if value is not None}
        # Either of censored= and event= stands in for the other.
        replaced = {*map(field_of, self._given)}
        kept = {name: own for name, own in origins if field_of(name) not in replaced}
        self._options: dict[str, Any] = {
            name: own
            for name, own in (kept | self._given).items()
            if field_of(name) in (*needed, *wanted)
        }
        self.ids = id_columns(self._options)

    def added_to(self, like: Reading) -> Reading:
        """How to read a file that holds these columns beside the covariates."""
        own = {
            column: self._how(name)
            for name, column in self._options.items()
            if isinstance(column, str) and (name in _NUMERIC or self._how(name).labels)
        }
        return replace(like, columns=self._within_expressions() | own | like.columns)

    def _within_expressions(self) -> dict[str, ColumnReading]:
        return {
            column: self._reading.columns.get(f"{name}={column}", UNKNOWN)
            for name, value in self._options.items()
            if isinstance(value, Computed)
            for column in columns_of(value)
        }

    def read(self, source: Source, trained: RowData, id_kind: str, event_code: int) -> RowData:
        found = {}
        for name, value in self._options.items():
            absent = value is None or not all(map(source.find, columns_of(value)))
            if absent and name not in self._given:
                if name in self._needed:
                    raise _lacking(name, value)
                continue
            is_computed = isinstance(value, Computed)
            rows = read_like(source, Reading(self._within_expressions())) if is_computed else source
            column, own = alone(name, value, rows)
            own.notes = source.notes
            if name == "subject":
                found[name] = self._subjects(column, own, trained.subject, id_kind)
                continue
            if isinstance(value, str) or (not is_computed and np.ndim(value)):
                own = read_like(own, Reading({column: self._how(name)}))
            if name == "weights":  # a new row can do without one
                found[name] = np.array(own.numbers(column))
                continue
            if name == "event":  # true and false mean the same whatever the training rows had
                is_truth = all(isinstance(cell, bool | np.bool_) for cell in own.distinct(column))
                found["censored"] = checked(name, column, own, 1 if is_truth else event_code)
                continue
            found[name], before = checked(name, column, own), getattr(trained, name)
            if name in _NUMERIC and isinstance(value, str) and before is not None:
                source.notes += beyond_training_notes(name, column, found[name], before)
        return RowData(**found)

    def _subjects(
        self, column: str, source: Source, trained: np.ndarray | None, id_kind: str
    ) -> np.ndarray:
        labels = checked("subject", column, source)
        source.notes += subject_ids.loss_notes(column, source)
        if (how := self._how("subject")).levels is not None:  # codes stand for their value labels
            named = dict(how.labels) | {level: level for _, level in how.labels}
            labels = np.array([named.get(label, label) for label in labels], object)
            source.columns[column] = labels
        if trained is None:
            return labels
        return subject_ids.recognised(column, source, trained, id_kind)

    def _how(self, name: str) -> ColumnReading:
        how = self._reading.columns.get(f"{name}=")
        if how or name not in _NUMERIC or not isinstance(self._options[name], str):
            return how or UNKNOWN
        # Earlier releases did not record it, but the other columns came from the same file.
        others = self._reading.columns.values()
        marks = {other.decimal for other in others} - {None}
        codes = {other.missing for other in others if other.decimal or self._reading.separator}
        return ColumnReading(
            marks.pop() if len(marks) == 1 else None, None, codes.pop() if len(codes) == 1 else ()
        )


def _lacking(name: str, origin: Origin) -> ValueError:
    names = columns_of(origin)
    column = f"Give them the column{'s' * (len(names) > 1)} {listing(names)}, or " * bool(names)
    remedy = f"{column}{'pass' if column else 'Pass'} {name}= with a value for each"
    return ValueError(f"The fit was given {name}=, which new rows need too. {remedy}.")
