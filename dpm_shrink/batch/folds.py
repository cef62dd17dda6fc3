"""A table's folds, each encoded with what its training rows alone can tell."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.source import Source, as_column, is_series
from dpm_shrink.support.checks import whole
from dpm_shrink.support.messages import quote, warn
from dpm_shrink.tables import arrays, response, subject_ids
from dpm_shrink.tables.factors import Factor, learn
from dpm_shrink.tables.inputs import hidden_inputs
from dpm_shrink.tables.row_data import id_columns
from dpm_shrink.tables.table import Table, from_pair, usable_rows

Rows = tuple[np.ndarray, np.ndarray]  # for training, and held out


class Folds:
    """Rows are numbered as the user gave them, those with no response included."""

    def __init__(
        self, data: Any, table: Table, row_data: dict[str, Any] | None = None, groups: Any = None
    ) -> None:
        pair, ids = isinstance(data, tuple | list), id_columns(row_data or {}, groups)
        self._source = (
            from_pair(data[0], data[1], ids)[0] if pair else arrays.from_table(data, ids=ids)
        )
        self._table, schema = table, table.schema
        self._y = response.encode(schema.response, schema.classes, self._source)
        self._answered = usable_rows(schema.response, self._y, self._source, row_data or {})[0]
        self._position = np.cumsum(self._answered) - 1
        self.unseen: dict[str, set[str]] = {}  # held-out levels that a fold's training lacked

    def split(self, folds: Any, groups: Any, seed: int) -> list[Rows]:
        """Each fold's rows, without those that have no response. No fold may divide a subject."""
        rows, subject = len(self._y), self._table.row_data.subject
        if groups is None and subject is not None:
            groups = subject[np.maximum(self._position, 0)]
        groups = None if groups is None else self._groups(groups)
        if isinstance(folds, Integral):
            labels = np.arange(rows) if groups is None else groups
            splits = shuffled_folds(labels, whole("folds", folds, 2), seed)
        elif hasattr(folds, "get_n_splits") and not isinstance(folds, type):
            X = np.full((rows, self._table.X.shape[1]), np.nan)
            X[self._answered] = self._table.X
            y = self._y if self._table.schema.classes is None else np.nan_to_num(self._y, nan=-1)
            splits = list(folds.split(X, y, groups))
        else:
            raise ValueError(f"folds must be a number or a scikit-learn splitter, not {folds!r}.")
        if not splits:
            raise ValueError(f"{folds!r} gives no folds. Pass a number, or another splitter.")
        splits = [(a[self._answered[a]], b[self._answered[b]]) for a, b in splits]
        for train, test in splits if subject is not None else ():
            if both := {*subject[self._position[train]]} & {*subject[self._position[test]]}:
                raise ValueError(
                    f"A fold divides the rows of subject {quote(min(both))}. Pass a number of "
                    "folds, or a splitter that keeps groups whole, and no groups= that divide one."
                )
        return splits

    def tables(self, train: np.ndarray, test: np.ndarray) -> tuple[Table, Table]:
        """The columns are the whole table's. A level that training lacks counts as unknown."""
        if len(train) < 2 or not len(test) or np.ptp(self._y[train]) == 0:
            raise ValueError(
                f"This fold trains on {len(train)} rows and holds out {len(test)}. It needs a "
                "response that varies in the first, and a row in the second. Use other folds."
            )
        schema, training = self._table.schema, self._source.take(train)
        fresh = {factor: _relearnt(factor, training) for factor in schema.factors}
        outcome = schema.response if schema.scores else _relearnt(schema.response, training)
        if outcome is schema.response and all(new is old for old, new in fresh.items()):
            return self._table.take(self._position[train]), self._table.take(self._position[test])

        # A lone level has no dummy, so such a factor keeps its columns, constant in training.
        lone = [old for old, new in fresh.items() if old.levels and len(new.levels or ()) < 2]
        kept = fresh | {old: replace(fresh[old], levels=old.levels) for old in lone}
        terms = tuple(tuple((kept[f], full) for f, full in term) for term in schema.terms)
        held_out, schema = self._source.take(test), replace(schema, response=outcome, terms=terms)
        tables = []
        for rows, places in ((training, train), (held_out, test)):
            rows.notes = []
            y = response.encode(outcome, schema.classes, rows)
            X = schema.design(rows, average=True)
            hidden = hidden_inputs(schema, rows)
            row_data = self._table.row_data.take(self._position[places])
            table = replace(self._table, schema=schema, X=X, y=y, index=rows.index)
            tables.append(replace(table, hidden=hidden, row_data=row_data))
        for old, new in fresh.items():
            if lacked := {*(old.levels or ())} - {*(new.levels or ())}:
                levels = _levels_in(replace(new, levels=old.levels), held_out)
                unseen = np.isin(levels, [*lacked])
                tables[1].X[np.ix_(unseen, schema.columns_of(kept[old]))] = np.nan
                self.unseen.setdefault(old.name, set()).update(levels[unseen])
        return tables[0], tables[1]

    def _groups(self, groups: Any) -> np.ndarray:
        """(rows,) labels, from a column's name or an array."""
        if isinstance(groups, str):
            name = self._source.resolve(groups)
            notes = subject_ids.loss_notes(name, self._source)
            warn(note for note in notes if note not in self._table.notes)
            groups = self._source.columns[name]
            # A sheet may mix numbers and text, which do not sort.
            if pd.api.types.infer_dtype(groups).startswith("mixed"):
                groups = subject_ids.labels_of(groups)
        elif is_series(groups):
            groups = as_column(groups)
        labels = np.asarray(groups)
        if labels.shape != self._y.shape or pd.isna(labels).any():
            raise ValueError(
                f"groups must name a column, or give a label for each of the {len(self._y):,} "
                "rows, with none missing."
            )
        return labels


def _relearnt(factor: Factor, training: Source) -> Factor:
    """With the means, knots and levels of these rows. The same object if nothing changes."""
    if factor.state:
        factor = replace(learn(factor.name, True, training), levels=factor.levels)
    if factor.levels in (None, ("False", "True")):
        return factor
    present = set(_levels_in(factor, training))
    seen = tuple(level for level in factor.levels or () if level in present)
    return factor if seen == factor.levels else replace(factor, levels=seen)


def _levels_in(factor: Factor, rows: Source) -> np.ndarray:
    """(rows,) each one's level of the factor, or None."""
    return np.array([*(factor.levels or ()), None])[factor.codes(rows, average=True)]


def shuffled_folds(labels: np.ndarray, count: int, seed: int) -> list[Rows]:
    """The rows in scikit-learn's `KFold(count, shuffle=True, random_state=seed)` of the labels.

    Rows with the same label stay together.
    """
    codes, distinct = pd.factorize(labels)
    if count > len(distinct):
        what = "rows" if len(distinct) == len(labels) else "groups"
        raise ValueError(f"folds={count} is more than the {len(distinct)} {what}. Ask for fewer.")
    order = np.random.RandomState(seed % 2**32).permutation(len(distinct))
    held_out = (np.isin(codes, part) for part in np.array_split(order, count))
    return [(np.flatnonzero(~held), np.flatnonzero(held)) for held in held_out]
