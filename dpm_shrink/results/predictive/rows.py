"""Rows to predict, in blocks that keep memory bounded."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.results.limits import BLOCK, blocks
from dpm_shrink.tables.row_data import RowData

from .random_effects import Loadings


class Rows(NamedTuple):
    """A block, with all that the draws say of it but the components' lines. In working units."""

    where: np.ndarray  # (rows,) their positions among all that were passed
    row_data: RowData
    members: Members | None  # which of them are one subject
    design: np.ndarray  # (rows, 1 + p)
    missing: np.ndarray  # like it: the cells that the model treats as unknown
    log_weights: np.ndarray  # (rows, component); each draw's weights sum to 1
    common: Any  # (rows, component) or 0: the terms and offsets that are added in any component
    given: Given  # the response's other parameters
    loadings: Loadings  # of what is unknown of any random effects
    informed: Any = False  # (rows, 1) whether a row's subject has a history

    @property
    def leads(self) -> Any:
        """An index that takes each row to the first of its subject."""
        return slice(None) if self.members is None else self.members.first[self.members.of_row]

    def take(self, kept: np.ndarray) -> "Rows":
        def cut(values: Any) -> Any:
            return values[kept] if np.ndim(values) == 2 else values

        row_data = self.row_data.take(kept)
        given = {name: cut(values) for name, values in self.given.items()}
        arrays: Any = map(cut, (self.design, self.missing, self.log_weights, self.common))
        rest: Any = given, [*map(cut, self.loadings)], cut(self.informed)
        return Rows(self.where[kept], row_data, Members(row_data.subject), *arrays, *rest)


def whole_blocks(row_data: RowData, rows: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """These `rows` in blocks that divide no subject. A row takes `width` elements."""
    if row_data.subject is None or not len(rows):
        return (rows[some] for some in blocks(len(rows), width))
    return (rows[some] for some in Members(row_data.subject[rows]).blocks(max(BLOCK // width, 1)))
