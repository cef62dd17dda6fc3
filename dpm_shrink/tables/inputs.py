"""The user's columns: recovered from a design, or kept beside it where a formula hides them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, categorical

from .factors import holds_numbers
from .schema import Schema


class Input(NamedTuple):
    """One column of the user's table, before dummies and transforms."""

    name: str
    values: np.ndarray  # (rows,): numbers, or positions in `levels`; NaN where missing
    levels: tuple[str, ...] | None

    def take(self, rows: np.ndarray) -> "Input":
        return self._replace(values=self.values[rows])

    def column(self) -> Column:
        if self.levels is None:
            return self.values
        codes = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return pd.Categorical.from_codes(codes, pd.Index(self.levels))


def read_input(source: Source, name: str) -> Input:
    values = source.values(name)
    if isinstance(values, np.ndarray) and holds_numbers(values):
        with suppress(ValueError):  # such as 1, 2 and "3+", which serve as categories
            return Input(name, source.numbers(name).copy(), None)
    found = categorical(values).remove_unused_categories()
    codes, levels = pd.factorize(np.array([*map(cells.label, found.categories)], object))
    return Input(name, np.append(codes, np.nan)[found.codes], tuple(levels))


def hidden_inputs(schema: Schema, source: Source) -> tuple[Input, ...]:
    """The inputs that the design holds only through a formula, as x in log(x)."""
    shown = shown_inputs(schema)
    return tuple(read_input(source, name) for name in schema.inputs if name not in shown)


def depending_on(schema: Schema, names: Iterable[str]) -> tuple[Schema, np.ndarray]:
    """The terms that are made from any of these inputs, and their columns in the design."""
    wanted = set(names)
    uses = [any(wanted & {*factor.sources} for factor, _ in term) for term in schema.terms]
    terms = tuple(term for term, used in zip(schema.terms, uses, strict=True) if used)
    inputs = dict.fromkeys(name for term in terms for factor, _ in term for name in factor.sources)
    part = replace(schema, terms=terms, inputs=tuple(inputs))
    return part, np.flatnonzero(np.repeat(uses, [*map(len, schema.positions)]))


def as_source(inputs: Sequence[Input]) -> Source:
    columns = {each.name: each.column() for each in inputs}
    return Source(columns, pd.RangeIndex(len(inputs[0].values)))


def shown_inputs(schema: Schema) -> dict[str, tuple[tuple[int, ...], tuple[str, ...] | None]]:
    """The design columns and the levels of each input that is a term as it stands."""
    return {
        term[0][0].name: (columns, term[0][0].levels)
        for term, columns in zip(schema.terms, schema.positions, strict=True)
        if len(term) == 1 and not term[0][0].computed
    }
