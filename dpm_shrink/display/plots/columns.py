"""The training table's columns as plots need them, and which of them are worth a look."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axis import Axis

from dpm_shrink.support.checks import one_of
from dpm_shrink.tables.table import Table

from .canvas import AS_TEXT, label


class Column(NamedTuple):
    """A covariate or the response, as an axis shows it."""

    name: str
    values: np.ndarray  # numbers, or positions in `levels`; NaN where missing
    levels: tuple[str, ...] | None

    def jittered(self, rng: np.random.Generator) -> np.ndarray:
        """Rows of one level are spread out, so that they do not hide each other."""
        if self.levels is None:
            return self.values
        return self.values + rng.uniform(-0.25, 0.25, len(self.values))

    def describe(self, axis: Axis) -> None:
        """Label the axis with its name, and any levels."""
        axis.set_label_text(label(self.name), **AS_TEXT)
        if self.levels is not None:
            names = [label(level, 18) for level in self.levels]
            upright = axis is axis.axes.xaxis and sum(map(len, names)) > 30
            size = "x-small" if len(names) > 12 else "small"
            axis.set_ticks(range(len(names)), names, rotation=90 * upright, size=size, **AS_TEXT)


def covariates(table: Table) -> list[Column]:
    """One for each of the schema's variables, with dummies turned back into levels."""
    found = []
    for variable in table.schema.variables:
        block = table.X[:, variable.columns]
        values = block @ np.arange(1, block.shape[1] + 1)
        found.append(Column(variable.name, values, variable.levels))
    return found


def response(table: Table) -> Column:
    classes = table.schema.classes
    return Column(table.outcome_name, table.outcome, classes and tuple(map(str, classes)))


def named(name: Any, columns: list[Column]) -> Column:
    names = [column.name for column in columns]
    return columns[names.index(one_of("column", str(name), names))]


def telling(columns: list[Column], outcome: np.ndarray, count: int) -> list[Column]:
    """The columns that go most with `outcome` (rows, k), avoiding copies of those already chosen.

    That is by rank correlation. Columns with few values make poor axes, so they count for less.
    """
    frame = pd.DataFrame(np.column_stack([column.values for column in columns]))
    ranks = _standard_ranks(frame)
    score = ((ranks.T @ _standard_ranks(pd.DataFrame(outcome))) ** 2).sum(axis=1) + 1e-3
    score *= np.clip(frame.nunique().to_numpy() / 20, 0.2, 1) * ranks.any(axis=0)
    chosen = []
    for _ in range(min(count, len(columns))):
        chosen.append(best := int(np.nanargmax(score)))
        score *= 1 - (ranks.T @ ranks[:, best]) ** 2
        score[best] = np.nan
    return [columns[k] for k in chosen]


def _standard_ranks(frame: pd.DataFrame) -> np.ndarray:
    """Centred columns of length 1, with 0 for a missing cell and for a constant column."""
    centred = (ranks := frame.rank()) - ranks.mean()
    return (centred / (centred**2).sum() ** 0.5).fillna(0).to_numpy()
