"""New rows' exposure, subjects and other row data, read as they were in training.

A column may be both a covariate and an option's. So a `Reading` holds the option's under the key
"exposure=", or "offset=hours" for each column of an expression.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dpm_shrink.files import cells
from dpm_shrink.files.choices import ColumnReading, Reading
from dpm_shrink.files.source import Source
from dpm_shrink.support.messages import count, listing

from . import subject_ids
from .extremes import beyond_training
from .formulas.expressions import Computed
from .new_rows import column_reading, read_like
from .row_data import NUMERIC, Origin, RowData, alone, checked, columns_of, described, field_of


def row_data_readings(
    origins: Iterable[tuple[str, Origin]], source: Source
) -> dict[str, ColumnReading]:
    """How the training table's columns for these options were read."""
    learnt = {}
    for name, origin in origins:
        for column in columns_of(origin):
            if isinstance(origin, Computed):
                learnt[f"{name}={column}"] = column_reading(source, column, keep_levels=True)
            elif name in NUMERIC:
                learnt[f"{name}="] = column_reading(source, column)
            elif labels := source.reading.of(column).labels:
                levels = () if name == "subject" else tuple(level for _, level in labels)
                learnt[f"{name}="] = ColumnReading(levels=levels, labels=labels)
            elif name == "subject":
                # Beside other ids NA may be one, but alone in a new file it would pass for missing.
                ids = map(cells.label, subject_ids.distinct_cells(source.columns[column])[1])
                marks = tuple((text, text) for text in ids if text and cells.is_absent(text))
                learnt["subject="] = ColumnReading(labels=marks)
    return learnt


def new_options(
    origins: Iterable[tuple[str, Origin]], given: Mapping[str, Any], fields: Collection[str]
) -> dict[str, Any]:
    """Where new rows' values for these fields of `RowData` are: as `given`, or as in training."""
    replaced = {*map(field_of, given)}  # either of censored= and event= stands in for the other
    kept = {name: origin for name, origin in origins if field_of(name) not in replaced}
    return {name: value for name, value in {**kept, **given}.items() if field_of(name) in fields}


def readings_for(options: Mapping[str, Any], reading: Reading) -> dict[str, ColumnReading]:
    """How to read the columns that these options name, by column."""
    found = {}
    for name, value in options.items():
        for column in columns_of(value):
            how = reading.of(f"{name}={column}" if isinstance(value, Computed) else f"{name}=")
            if isinstance(value, Computed) or name in NUMERIC or how.labels:
                found[column] = how
    return found


def can_be_read(name: str, origin: Origin, source: Source, needed: bool) -> bool:
    """Whether new rows hold what training read this option from. If it is `needed`, they must."""
    names = columns_of(origin)
    found = origin is not None and all(map(source.find, names))
    if needed and not found:
        columns = f", or give them the column{'s' * (len(names) > 1)} {listing(names)}"
        raise ValueError(
            f"The fit was given {name}=, which new rows need too. Pass {name}= with a value for "
            f"each{columns if names else ''}."
        )
    return found


def new_values(
    name: str, value: Any, source: Source, reading: Reading, trained: RowData, event_code: int
) -> np.ndarray:
    """One option's values in new rows, (rows,), for any option but `subject`."""
    if isinstance(value, str | Computed):
        source = read_like(source, Reading(readings_for({name: value}, reading)))
    column, rows = alone(name, value, source)
    if not isinstance(value, str | Computed) and np.ndim(value):
        rows = read_like(rows, Reading({column: reading.of(f"{name}=")}))
    if name == "weights":  # a new row can do without one
        return np.array(rows.numbers(column))
    if name == "event":  # true and false mean the same whatever the training rows had
        is_truth = all(isinstance(cell, bool | np.bool_) for cell in rows.distinct(column))
        return checked(name, column, rows, 1 if is_truth else event_code)
    values, before = checked(name, column, rows), getattr(trained, name)
    if name in NUMERIC and isinstance(value, str) and before is not None:
        # One trial, a unit of exposure and no offset are how a rate is asked for, so they pass.
        far = beyond_training(values[values != (0 if name == "offset" else 1)], before)
        if len(far):
            source.notes.append(
                f"{described(name, column)} has {count(len(far), 'value')} such as {far[0]:g}, "
                f"very far from those in training ({before.min():g} to {before.max():g}). If they "
                "are errors or codes for a missing value, correct them or drop their rows."
            )
    return values


def new_subjects(
    value: Any, source: Source, reading: Reading, trained: np.ndarray | None, id_kind: str
) -> np.ndarray:
    """New rows' ids as text, (rows,). A subject among the `trained` ids is spelled as there."""
    column, rows = alone("subject", value, source)
    rows.notes = source.notes
    ids = checked("subject", column, rows)
    rows.notes += subject_ids.loss_notes(column, rows)
    if (how := reading.of("subject=")).levels is not None:  # codes stand for their value labels
        named = dict(how.labels) | {level: level for _, level in how.labels}
        ids = rows.columns[column] = np.array([named.get(text, text) for text in ids], object)
    return ids if trained is None else subject_ids.recognised(column, rows, trained, id_kind)
