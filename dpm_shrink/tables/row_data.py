"""What is known of each row besides its covariates and its response, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, as_column, is_series
from dpm_shrink.support.messages import count, quote

from .formulas.expressions import Computed, Expression
from .subject_ids import labels_of

# Of row data: a column's name, an expression, one number for all rows, or an array.
Origin = str | Computed | float | None
_SIDES = {"right": 1.0, "true": 1.0, "1": 1.0, "left": -1.0, "none": 0.0, "false": 0.0, "0": 0.0}
_STATUSES = {"false": 0.0, "0": 0.0, "true": 1.0, "1": 1.0, "2": 2.0}


class RowData(NamedTuple):
    """An array for each that was given, under its option's name."""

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
        return (
            self if self.subject is None else self._replace(subject=pd.factorize(self.subject)[0])
        )

    def added(self) -> np.ndarray | None:
        """To the linear predictor."""
        if self.exposure is None:
            return self.offset
        return np.log(self.exposure) + (0.0 if self.offset is None else self.offset)

    def per_trial(self, y: np.ndarray) -> np.ndarray:
        """Responses on the scale of their mean, with the rows on the last axis."""
        return y if self.trials is None else y / self.trials


NO_ROW_DATA = RowData()
ROW_OPTIONS = *RowData._fields, "event"  # which is the opposite of `censored`


def field_of(option: str) -> str:
    return "censored" if option == "event" else option


def columns_of(origin: Any) -> tuple[str, ...]:
    """Those that an option's value is read from."""
    if isinstance(origin, Computed):
        return Expression(origin.text).sources
    return (origin,) if isinstance(origin, str) else ()


def require_one_status(options: Mapping[str, Any]) -> None:
    if options.get("censored") is not None and options.get("event") is not None:
        raise ValueError("event= is the opposite of censored=. Give only one of them.")


def origins(options: Mapping[str, Any], source: Source) -> tuple[tuple[str, Origin], ...]:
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
    """The names among the subject and these."""
    return [name for name in (options.get("subject"), *others) if isinstance(name, str)]


def read_row_data(
    options: Mapping[str, Any], source: Source, used: np.ndarray | None = None
) -> RowData:
    """Of the rows that are `used`: a fault in any other does no harm."""
    given = {name: value for name, value in options.items() if value is not None}
    each = {name: alone(name, value, source, used) for name, value in given.items()}
    return RowData(**{field_of(name): checked(name, *own) for name, own in each.items()})


def alone(
    name: str, value: Any, source: Source, used: np.ndarray | None = None
) -> tuple[str, Source]:
    """What to call an option's values, and a table of only those, with notes of its own."""
    if isinstance(value, Computed):
        source, used = source if used is None else source.take(used), None
        value = Expression(value.text).evaluate(source, [])
        value = np.asarray(value) if isinstance(value, pd.Categorical) else value
    column = source.resolve(value) if isinstance(value, str) else f"{name}="
    values = source.columns[column] if isinstance(value, str) else _array(name, value, source)
    own = replace(source, columns={column: values}, notes=[], matrix=None)
    return column, own if used is None else own.take(used)


def described(name: str, origin: Origin) -> str:
    """An option, as the start of a sentence."""
    if isinstance(origin, Computed):
        return f"The formula's {name}, {quote(origin)},"
    return f"Column {quote(origin)}, given as {name}=," if isinstance(origin, str) else f"{name}="


def require_counts(y: np.ndarray, trials: np.ndarray | None, name: str, source: Source) -> None:
    """A missing response passes."""
    about = f"The response {quote(name)}"
    refuse(y < 0, y, source, about, "A count cannot be negative: correct it")
    whole = "Give whole counts, with exposure= for a rate or trials= for a proportion"
    refuse(y % 1 > 0, y, source, about, whole)
    refuse(y > 2.0**53, y, source, about, "That is too large to count exactly: model its log")
    if trials is not None and (y > trials).any():
        most = count(int(trials[(y > trials).argmax()]), "trial")
        refuse(y > trials, y, source, about, f"That is more than its {most}: correct either")


def _array(name: str, value: Any, source: Source) -> Column:
    rows = len(source.index)
    if isinstance(value, Real) and name in ("trials", "offset", "exposure", "weights"):
        return np.full(rows, float(value))
    labelled = isinstance(value, pd.Series) and not value.index.equals(source.index)
    if labelled and len(value) == rows and source.index.isin(value.index).all():
        raise ValueError(
            f"{name}= has the data's row labels in another order. Put it in the data's order, or "
            "pass its .to_numpy() to match rows by position."
        )
    column = as_column(value) if is_series(value) else np.asarray(value, _kind_of(value))
    if column.shape != (rows,):
        raise ValueError(
            f"{name}= must name a column, or give a value for each of the {count(rows, 'row')}, "
            f"but its shape is {column.shape}."
        )
    return column


def _kind_of(value: Any) -> type | None:
    return None if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" else object


def _statuses(column: str, source: Source) -> np.ndarray:
    """NaN for what is none of 0, 1, 2, true and false."""
    codes, distinct = pd.factorize(np.asarray(source.columns[column], object))
    return np.array([_STATUSES.get(cells.label(own).lower(), np.nan) for own in distinct])[codes]


def event_code(column: str, source: Source) -> int:
    """The status of a row whose event was seen: as in R, 2 if there is one, and else 1."""
    return 2 if (_statuses(column, source) == 2).any() else 1


def checked(name: str, column: str, source: Source, code: int | None = None) -> np.ndarray:
    """`code` is the `event_code` of the training rows, for new ones."""
    about = described(name, None if column == f"{name}=" else column)
    raw = np.asarray(source.columns[column], object)
    refuse(pd.isna(raw), None, source, about, "Fill it in, or drop the row")
    if name == "subject":
        return labels_of(source.columns[column])
    if name == "censored":
        codes, distinct = pd.factorize(raw)
        sides = np.array([_SIDES.get(cells.label(c).lower(), np.nan) for c in distinct])[codes]
        remedy = (
            'Use True or "right", "left", and False or "none". For a status that marks the rows '
            "whose event was seen, use event="
        )
        refuse(np.isnan(sides), raw, source, about, remedy)
        return sides
    if name == "event":
        code, status = code or event_code(column, source), _statuses(column, source)
        own = "status" if column == f"{name}=" else column
        remedy = (
            "A status is true and false, 1 and 0, or 2 and 1, the first being the event. For any "
            f"other coding, say which value is the event, as in Surv(time, {own} == 2)"
        )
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
    if bad.any():
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        value = "missing" if values is None else cells.label(values[row])
        more = f", and at fault in {count(others, 'other row')}" if others else ""
        raise ValueError(f"{about} is {value} in {source.where(row)}{more}. {remedy}.")
