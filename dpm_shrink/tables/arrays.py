"""Data without column names: checks for fitting, and the shapes that new rows may take."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.choices import Reading
from dpm_shrink.files.reading import read_source
from dpm_shrink.files.source import Column, Source, as_column, from_frame, is_frame, is_series
from dpm_shrink.support.messages import count, listing


def is_table(data: object) -> bool:
    return is_frame(data) or isinstance(data, str | os.PathLike | Mapping)


def from_table(data: Any, like: Reading | None = None, ids: Collection[str] = ()) -> Source:
    """A path, a frame, or a mapping to columns or to one row's cells. A file's `ids` stay text."""
    if isinstance(data, str | os.PathLike):
        return read_source(data, like, ids)
    is_row = isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values())
    return from_frame(pd.DataFrame([dict(data)]) if is_row else data)


def as_array(data: Any, name: str) -> np.ndarray:
    """An array of real numbers, or of objects if some cells are not numbers."""
    if hasattr(data, "toarray"):
        raise ValueError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length. Make them equal.") from None
    if array.dtype.kind in "cmMV":
        raise ValueError(f"{name} has dtype {array.dtype}. Pass real numbers, or a data frame.")
    if array.dtype.kind not in "fiub":
        array = np.array(data, dtype=object)
    return np.where(data.mask, np.nan, array) if np.ma.is_masked(data) else array


def from_matrix(matrix: np.ndarray, names: tuple[str, ...]) -> Source:
    """The columns of a (rows, columns) array under these names."""
    columns = dict(zip(names, matrix.T, strict=True))
    source = Source(columns, pd.RangeIndex(len(matrix)), positional=True)
    if matrix.dtype.kind in "fiu" and not np.isinf(matrix).any():
        source.matrix = matrix
    return source


def require_complete(array: np.ndarray, name: str) -> None:
    """Refuse NaN and infinity: in a bare array, NaN is more often a bug than a missing value."""
    bad = pd.isna(array) if array.dtype == object else ~np.isfinite(array)
    if not bad.any():
        return
    cell = np.unravel_index(bad.argmax(), bad.shape)
    place = f"row {cell[0]}" + (f", column {cell[1]}" if array.ndim == 2 else "")
    if pd.isna(array[cell]):
        raise ValueError(f"{name} has NaN in {place}. If it is a missing value, pass a data frame.")
    raise ValueError(f"{name} is infinite in {place}. Correct the value, or drop the row.")


def require_same_order(X: Any, y: Any, name: str = "y") -> None:
    """Refuse y if pandas, which goes by label, would match it to X's rows in another order."""
    labelled = all(isinstance(getattr(part, "index", None), pd.Index) for part in (X, y))
    reordered = labelled and len(X.index) == len(y.index) and not X.index.equals(y.index)
    if reordered and X.index.isin(y.index).all():
        raise ValueError(
            f"X and {name} have the same row labels in different orders. Use .loc[X.index] to "
            "match rows by label, or .to_numpy() to match them by position."
        )


def response_column(y: Any, rows: int) -> Column:
    """One value a row, from a series, a one-column frame, an array or a scalar."""
    if is_series(y):
        column = as_column(y)
    elif is_frame(y) and y.shape[1] == 1:
        (column,) = from_frame(y).columns.values()
    elif isinstance(y, pd.Categorical):
        column = y
    elif y is None:
        raise ValueError("y is None. Pass one response for each row of X.")
    else:
        column = np.atleast_1d(as_array(y, "y"))
        if column.shape[1:] not in ((), (1,)):
            raise ValueError(f"y has shape {column.shape}. Pass one response for each row of X.")
        column = column.reshape(-1)
    if len(column) != rows:
        raise ValueError(
            f"The lengths differ: X has {count(rows, 'row')} and y has "
            f"{count(len(column), 'value')}. Pass one response for each row."
        )
    return column


def new_rows(
    data: Any, inputs: tuple[str, ...], named: bool, like: Reading, ids: Collection[str] = ()
) -> Source:
    """Rows to predict for. Unnamed columns are taken as `inputs`, in order."""
    if isinstance(data, pd.Series) and (len(inputs) > 1 or inputs[0] in data.index):
        by_position = isinstance(data.index, pd.RangeIndex) and not named
        data = data.to_numpy() if by_position else data.to_frame().T
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        data = pd.DataFrame(data)

    if is_table(data):
        source = from_table(data, like, ids)
        if not named and len(source.columns) == len(inputs) and not any(map(source.find, inputs)):
            source.columns = dict(zip(inputs, source.columns.values(), strict=True))
        return source

    matrix = as_array(data, "X")
    shape = matrix.shape
    if matrix.ndim < 2:
        one_row = len(inputs) > 1 and matrix.size > 0
        matrix = matrix.reshape(1, -1) if one_row else matrix.reshape(matrix.size, len(inputs))
    if matrix.shape[1:] != (len(inputs),):
        raise ValueError(
            f"X has shape {shape}, but the fit takes {count(len(inputs), 'column')}: "
            f"{listing(inputs)}. Pass these in order, or a data frame that names them."
        )
    source = from_matrix(matrix, inputs)
    if isinstance(data, pd.Series):
        source.index = data.index
    return source
