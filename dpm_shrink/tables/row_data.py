"""Row data: what is known of each row besides its covariates and its response.

These are trials, offsets, exposures, weights, censoring and subjects. Each option may name a
column, or give an expression, a number or an array.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, as_column, is_series
from dpm_shrink.support.messages import count, quote

from .arrays import require_same_order
from .formulas.expressions import Computed, Expression
from .subject_ids import labels_of

# Where an option's values came from: a column's name, an expression, one number for all rows, or
# None for an array.
Origin = str | Computed | float | None
_SIDES = {"right": 1.0, "true": 1.0, "1": 1.0, "left": -1.0, "none": 0.0, "false": 0.0, "0": 0.0}
_STATUSES = {"false": 0.0, "0": 0.0, "true": 1.0, "1": 1.0, "2": 2.0}


class RowData(NamedTuple):
    """An array, (rows,), for each option that was given, and None for the others."""

    trials: Any = None
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    censored: Any = None  # 1 where y is a lower bound, -1 where it is an upper one, else 0
    subject: Any = None  # text

    def take(self, rows: Any) -> "RowData":
        return RowData(*(None if values is None else values[rows] for values in self))

    def given(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self._asdict().items() if values is not None}

    def numbered(self) -> "RowData":
        """With subjects numbered as they first appear, however their ids are spelled."""
        ids = None if self.subject is None else pd.factorize(self.subject)[0]
        return self._replace(subject=ids)

    def added(self) -> np.ndarray | None:
        """The offset plus the log of the exposure: the known part of the linear predictor."""
        if self.exposure is None:
            return self.offset
        return np.log(self.exposure) + (0.0 if self.offset is None else self.offset)

    def per_trial(self, y: np.ndarray) -> np.ndarray:
        """Responses on the scale of their mean, with the rows on the last axis."""
        return y if self.trials is None else y / self.trials


NO_ROW_DATA = RowData()
NUMERIC = "trials", "offset", "exposure", "weights"
ROW_OPTIONS = *RowData._fields, "event"  # which is the opposite of `censored`


def field_of(option: str) -> str:
    """The field of `RowData` that holds an option's values."""
    return "censored" if option == "event" else option


def columns_of(origin: Any) -> tuple[str, ...]:
    """The table's columns that an option's value is read from."""
    if isinstance(origin, Computed):
        return Expression(origin.text).sources
    return (origin,) if isinstance(origin, str) else ()


def require_one_status(options: Mapping[str, Any]) -> None:
    if options.get("censored") is not None and options.get("event") is not None:
        raise ValueError("event= is the opposite of censored=. Give only one of them.")


def origins(options: Mapping[str, Any], source: Source) -> tuple[tuple[str, Origin], ...]:
    """Each option that was given, with its `Origin`, so that new rows can be read alike."""
    found: dict[str, Origin] = {}
    for name in ROW_OPTIONS:
        if isinstance(value := options.get(name), str):
            found[name] = source.resolve(value)
        elif isinstance(value, Computed):
            found[name] = value
        elif isinstance(value, Real) and name in ("trials", "offset", "exposure"):
            found[name] = float(value)
        elif value is not None:
            found[name] = None
    return tuple(found.items())


def id_columns(options: Mapping[str, Any], *others: Any) -> list[str]:
    """The columns that a file's reader must keep as text: the subject's, and any `others`."""
    return [name for name in (options.get("subject"), *others) if isinstance(name, str)]


def read_row_data(
    options: Mapping[str, Any], source: Source, used: np.ndarray | None = None
) -> RowData:
    """The row data of the rows that are `used`, a mask. A fault in another row does no harm."""
    found = {}
    for name, value in options.items():
        if value is not None:
            found[field_of(name)] = checked(name, *alone(name, value, source, used))
    return RowData(**found)


def alone(
    name: str, value: Any, source: Source, used: np.ndarray | None = None
) -> tuple[str, Source]:
    """A name for an option's values, and a table that has only that column and no notes."""
    if isinstance(value, Computed):
        source, used = source if used is None else source.take(used), None
        value = np.asarray(Expression(value.text).evaluate(source, []))
    column = source.resolve(value) if isinstance(value, str) else f"{name}="
    values = source.columns[column] if isinstance(value, str) else _array(name, value, source)
    rows = replace(source, columns={column: values}, notes=[], matrix=None)
    return column, rows if used is None else rows.take(used)


def described(name: str, origin: Origin) -> str:
    """An option, as the start of a sentence."""
    if isinstance(origin, Computed):
        return f"The formula's {name}, {quote(origin)},"
    return f"Column {quote(origin)}, given as {name}=," if isinstance(origin, str) else f"{name}="


def require_counts(y: np.ndarray, trials: np.ndarray | None, name: str, source: Source) -> None:
    """Refuse a response that is not a count, or exceeds its trials. A missing one passes."""
    about = f"The response {quote(name)}"
    refuse(y < 0, y, source, about, "A count cannot be negative: correct it")
    whole = "Give whole counts, with exposure= for a rate or trials= for a proportion"
    refuse(y % 1 > 0, y, source, about, whole)
    refuse(y > 2.0**53, y, source, about, "That is too large to count exactly: model its log")
    if trials is not None and (y > trials).any():
        most = count(int(trials[(y > trials).argmax()]), "trial")
        refuse(y > trials, y, source, about, f"That is more than its {most}: correct either")


def _array(name: str, value: Any, source: Source) -> Column:
    """An option that names no column, as a column."""
    rows = len(source.index)
    if isinstance(value, Real) and name in NUMERIC:
        return np.full(rows, float(value))
    require_same_order(source, value, f"{name}=")
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub":
        value = as_column(value) if is_series(value) else np.asarray(value, object)
    if value.shape != (rows,):
        raise ValueError(
            f"{name}= must name a column, or give a value for each of the {count(rows, 'row')}, "
            f"but its shape is {value.shape}."
        )
    return value


def _decoded(column: Column, meanings: Mapping[str, float]) -> np.ndarray:
    """The meaning of each cell, or NaN if it has none."""
    codes, distinct = pd.factorize(np.asarray(column, object))
    return np.array([meanings.get(cells.label(cell).lower(), np.nan) for cell in distinct])[codes]


def event_code(column: str, source: Source) -> int:
    """The status of a row whose event was seen: as in R, 2 if there is one, and else 1."""
    return 2 if (_decoded(source.columns[column], _STATUSES) == 2).any() else 1


def checked(name: str, column: str, source: Source, code: int | None = None) -> np.ndarray:
    """An option's values as `RowData` holds them, or a ValueError that names the faulty row.

    For new rows, `code` is the `event_code` of the training rows.
    """
    about = described(name, None if column == f"{name}=" else column)
    raw = np.asarray(source.columns[column], object)
    refuse(pd.isna(raw), None, source, about, "Fill it in, or drop the row")
    if name == "subject":
        return labels_of(source.columns[column])
    if name == "censored":
        sides = _decoded(raw, _SIDES)
        remedy = 'Use True or "right", "left", and False or "none". Give a status as event='
        refuse(np.isnan(sides), raw, source, about, remedy)
        return sides
    if name == "event":
        code, status = code or event_code(column, source), _decoded(raw, _STATUSES)
        remedy = "Code events as true, 1 of 0 and 1, or 2 of 1 and 2, or write Surv(time, x == 3)"
        refuse((status != code) & (status != code - 1), raw, source, about, remedy)
        return 1.0 * (status != code)
    values = np.array(source.numbers(column))
    refuse(np.isnan(values), None, source, about, "Fill it in, or drop the row")
    if name == "trials":
        remedy = "Trials are whole numbers from 1: correct it, or drop the row"
        refuse((values < 1) | (values % 1 > 0), values, source, about, remedy)
    if name == "exposure":
        refuse(values <= 0, values, source, about, "It must be positive: correct or drop the row")
    if name == "weights":
        refuse(values < 0, values, source, about, "A weight cannot be negative: correct it")
    return values


def refuse(bad: np.ndarray, values: Any, source: Source, about: str, remedy: str) -> None:
    """Raise a ValueError for the first `bad` row, if there is one."""
    if bad.any():
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        value = "missing" if values is None else cells.label(values[row])
        more = f", and at fault in {count(others, 'other row')}" if others else ""
        raise ValueError(f"{about} is {value} in {source.where(row)}{more}. {remedy}.")
