"""What `predict` copies from its table. An identifier must come out as it went in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.source import from_frame
from dpm_shrink.files.spellings import Spelled, as_spelled, is_code, merged_pair
from dpm_shrink.tables.non_covariates import names_an_identifier

from .output import PLAIN_NUMBER


def kept_columns(rows: pd.DataFrame, spelled: Spelled, names: Sequence[str]) -> pd.DataFrame:
    """The columns that --keep names."""
    source = from_frame(rows)
    titles = [source.resolve(name) for name in names]
    kept = rows.iloc[:, [list(source.columns).index(title) for title in titles]]
    for position, title in enumerate(titles):
        if title in spelled:
            values = kept.iloc[:, position].to_numpy()
            kept.isetitem(position, _faithful(spelled[title], values, names_an_identifier(title)))
    return kept


def row_labels(rows: pd.DataFrame, spelled: Spelled) -> pd.Index:
    """The rows' labels, as the file spells them if it has any."""
    first = next(iter(spelled), None)
    if first is None or first in rows:
        return rows.index
    return pd.Index(_faithful(spelled[first], rows.index.to_numpy()))


def _faithful(column: Sequence[Any], values: np.ndarray, is_id: bool = False) -> np.ndarray:
    """The file's spelling, but for amounts such as 1.200,50, which need to be converted."""
    gaps = pd.isna(values)
    cells = as_spelled(column, gaps)
    same = all(map(_reads_as, cells[~gaps], values[~gaps]))
    identifies = is_id or any(map(is_code, cells[~gaps])) or merged_pair(column, values)
    return cells if same or identifies else values


def _reads_as(cell: object, value: Any) -> bool:
    """Whether any program would take the cell for this value."""
    if not isinstance(cell, str) or isinstance(value, str):
        return cell == value
    return PLAIN_NUMBER.fullmatch(cell) is not None and float(cell) == value
