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

from .subject_ids import labels_of

Origin = str | float | None  # of row data: a column's name, one number for all rows, or an array
_SIDES = {"right": 1.0, "true": 1.0, "1": 1.0, "left": -1.0, "none": 0.0, "false": 0.0, "0": 0.0}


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


def origins(options: Mapping[str, Any], source: Source) -> tuple[tuple[str, Origin], ...]:
    found: dict[str, Origin] = {}
    for name in RowData._fields:
        if isinstance(value := options.get(name), str):
            found[name] = source.resolve(value)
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
    return RowData(**{n: checked(n, *alone(n, value, source, used)) for n, value in given.items()})


def alone(
    name: str, value: Any, source: Source, used: np.ndarray | None = None
) -> tuple[str, Source]:
    """What to call an option's values, and a table of only those, with notes of its own."""
    column = source.resolve(value) if isinstance(value, str) else f"{name}="
    values = source.columns[column] if isinstance(value, str) else _array(name, value, source)
    own = replace(source, columns={column: values}, notes=[], matrix=None)
    return column, own if used is None else own.take(used)


def described(name: str, origin: Origin) -> str:
    """An option, as the start of a sentence."""
    return f"Column {quote(origin)}, given as {name}=," if isinstance(origin, str) else f"{name}="


def require_counts(y: np.ndarray, trials: np.ndarray | None, name: str, source: Source) -> None:
    """A missing response passes."""
    about = f"The response {quote(name)}"
    _refuse(y < 0, y, source, about, "A count cannot be negative: correct it")
    whole = "Give whole counts, with exposure= for a rate or trials= for a proportion"
    _refuse(y % 1 > 0, y, source, about, whole)
    _refuse(y > 2.0**53, y, source, about, "That is too large to count exactly: model its log")
    if trials is not None and (y > trials).any():
        most = count(int(trials[(y > trials).argmax()]), "trial")
        _refuse(y > trials, y, source, about, f"That is more than its {most}: correct either")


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


def checked(name: str, column: str, source: Source) -> np.ndarray:
    about = described(name, None if column == f"{name}=" else column)
    raw = np.asarray(source.columns[column], object)
    _refuse(pd.isna(raw), None, source, about, "Fill it in, or drop the row")
    if name == "subject":
        return labels_of(source.columns[column])
    if name == "censored":
        codes, distinct = pd.factorize(raw)
        sides = np.array([_SIDES.get(cells.label(c).lower(), np.nan) for c in distinct])[codes]
        remedy = (
            'Use True or "right", "left", and False or "none". From a status code, make a column '
            "that is true where the event was not seen"
        )
        _refuse(np.isnan(sides), raw, source, about, remedy)
        return sides
    values = np.array(source.numbers(column))
    _refuse(np.isnan(values), None, source, about, "Fill it in, or drop the row")
    if name == "trials":
        remedy = "Trials are whole numbers from 1: correct it, or drop the row"
        _refuse((values < 1) | (values % 1 > 0), values, source, about, remedy)
    if name == "exposure":
        _refuse(values <= 0, values, source, about, "It must be positive: correct or drop the row")
    if name == "weights":
        _refuse(values < 0, values, source, about, "A weight cannot be negative: correct it")
    return values


def _refuse(bad: np.ndarray, values: Any, source: Source, about: str, remedy: str) -> None:
    if bad.any():
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        value = "missing" if values is None else cells.label(values[row])
        more = f", and at fault in {count(others, 'other row')}" if others else ""
        raise ValueError(f"{about} is {value} in {source.where(row)}{more}. {remedy}.")
