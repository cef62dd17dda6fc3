"""The training table's columns as plots need them, and which of them are worth a look."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axis import Axis

from dpm_shrink.support.checks import one_of
from dpm_shrink.tables.table import Table

from .canvas import AS_TEXT, label


class Column(NamedTuple):
    name: str
    values: np.ndarray  # numbers, or positions in `levels`; NaN where missing
    levels: tuple[str, ...] | None

    def jittered(self, rng: np.random.Generator) -> np.ndarray:
        """Rows of one level are spread out, so that they do not hide each other."""
        if self.levels is None:
            return self.values
        return self.values + rng.uniform(-0.25, 0.25, len(self.values))

    def describe(self, axis: Axis) -> None:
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

    Columns with few values make poor axes, so they count for less.
    """
    Z = _unit(np.column_stack([column.values for column in columns]))
    basis, strengths, _ = np.linalg.svd(_unit(outcome), full_matrices=False)
    explained = ((Z.T @ basis[:, strengths > 1e-8]) ** 2).sum(axis=1) + 1e-3
    explained *= np.clip([len(np.unique(column.values)) / 20 for column in columns], 0.2, 1)
    explained[~Z.any(axis=0)] = -1
    novelty, chosen = np.ones(len(columns)), list[int]()
    for _ in range(min(count, len(columns))):
        score = explained * novelty
        score[chosen] = -np.inf
        chosen.append(int(score.argmax()))
        novelty = np.minimum(novelty, 1 - (Z.T @ Z[:, chosen[-1]]) ** 2)
    return [columns[k] for k in chosen]


def spread(X: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, ignoring missing cells and safe from overflow."""
    present = np.maximum((~np.isnan(X)).sum(axis=0), 1)
    return np.hypot.reduce(_centred(X), axis=0) / np.sqrt(present)


def _centred(X: np.ndarray) -> np.ndarray:
    shifted = X - np.fmin.reduce(X, axis=0)  # a constant column becomes exactly 0
    mean = np.nansum(shifted, axis=0) / np.maximum((~np.isnan(X)).sum(axis=0), 1)
    return np.where(np.isnan(X), 0.0, shifted - mean)


def _unit(X: np.ndarray) -> np.ndarray:
    centred = _centred(X)
    length = np.hypot.reduce(centred, axis=0)
    return centred / np.where(length > 0, length, 1)
