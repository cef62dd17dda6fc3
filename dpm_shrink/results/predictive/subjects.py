"""Rows of one subject, taken together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.results.limits import BLOCK, blocks
from dpm_shrink.tables.row_data import RowData


def whole_blocks(row_data: RowData, rows: int, width: int) -> Iterator[tuple[Any, Members | None]]:
    """As `blocks`, but no subject is divided."""
    if row_data.subject is None or not rows:
        return ((where, None) for where in blocks(rows, width))
    each = Members(row_data.subject).blocks(max(BLOCK // width, 1))
    return ((where, Members(row_data.subject[where])) for where in each)


def with_rows(given: Given, row_data: RowData, precisions: np.ndarray | None = None) -> Given:
    """The response's parameters, with those that go by row. `precisions` divide the noise."""
    if precisions is not None:
        given = {**given, "noise": given["noise"] / precisions}
    own = {name: getattr(row_data, name) for name in ("trials", "censored")}
    return {**given, **{name: v[:, None] for name, v in own.items() if v is not None}}


def spread_shares(count: int) -> np.ndarray:
    """Evenly spaced between 0 and 1, in an order in which any run of them is even too."""
    return (np.arange(count) * 0.6180339887498949 + 0.5) % 1
