"""A table's folds, each encoded with what its training rows alone can tell."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.source import Source, as_column, categorical, is_series
from dpm_shrink.support.checks import whole
from dpm_shrink.support.messages import quote, warn
from dpm_shrink.tables import arrays, response, subject_ids
from dpm_shrink.tables.factors import Factor, learn, level_codes
from dpm_shrink.tables.inputs import hidden_inputs
from dpm_shrink.tables.row_data import id_columns
from dpm_shrink.tables.schema import Schema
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
        self._levels = {factor.name: factor.levels or () for factor in schema.factors}
        self.unseen: dict[str, set[str]] = {}  # held-out levels that a fold's training lacked

    def split(self, folds: Any, groups: Any, seed: int) -> list[Rows]:
        """Each fold's rows, without those that have no response. No fold may divide a subject."""
        rows, subject = len(self._y), self._table.row_data.subject
        if groups is None and subject is not None:
            groups = subject[np.maximum(self._position, 0)]
        if isinstance(folds, Integral):
            count = whole("folds", folds, 2)
            if groups is None:
                splits = shuffled_folds(rows, count, seed)
            else:
                splits = _whole_groups(self._groups(groups), count, seed)
        elif hasattr(folds, "get_n_splits") and not isinstance(folds, type):
            X = np.full((rows, self._table.X.shape[1]), np.nan)
            X[self._answered] = self._table.X
            y = self._y if self._table.schema.classes is None else np.nan_to_num(self._y, nan=-1)
            splits = list(folds.split(X, y, None if groups is None else self._groups(groups)))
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
        kept = {
            old: replace(new, levels=old.levels)
            if new.levels is not None and len(new.levels) < 2
            else new
            for old, new in fresh.items()
        }

        def using(factors: dict[Factor, Factor]) -> Schema:
            terms = tuple(tuple((factors[f], full) for f, full in t) for t in schema.terms)
            return replace(schema, response=outcome, terms=terms)

        held_out, schema = self._source.take(test), using(kept)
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
            if new.levels != old.levels:
                self._mark_unseen(new, kept[old], held_out, tables[1])
        return tables[0], tables[1]

    def _mark_unseen(self, trained: Factor, used: Factor, rows: Source, table: Table) -> None:
        """Sets a factor's dummies to NaN in the held-out rows whose level training lacked."""
        values = categorical(used.evaluate(rows))
        known, codes = (
            level_codes(values, levels or (), used.name, rows, average=True)
            for levels in (trained.levels, self._levels[used.name])
        )
        unseen = (known < 0) & (codes >= 0)
        table.X[np.ix_(unseen, table.schema.columns_of(used))] = np.nan
        self.unseen.setdefault(used.name, set()).update(
            self._levels[used.name][code] for code in codes[unseen]
        )

    def _groups(self, groups: Any) -> np.ndarray:
        """(rows,) labels, from a column's name or an array."""
        if isinstance(groups, str):
            name = self._source.resolve(groups)
            notes = subject_ids.loss_notes(name, self._source)
            warn(note for note in notes if note not in self._table.notes)
            groups = self._source.columns[name]
            if groups.dtype == object:  # a sheet may mix numbers and text, which do not sort
                mixed = pd.api.types.infer_dtype(groups).startswith("mixed")
                groups = subject_ids.labels_of(groups) if mixed else groups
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
    levels = factor.levels or ()
    codes = level_codes(
        categorical(factor.evaluate(training)), levels, factor.name, training, average=True
    )
    seen = tuple(levels[code] for code in np.unique(codes[codes >= 0]))
    return factor if seen == levels else replace(factor, levels=seen)


def shuffled_folds(rows: int, count: int, seed: int, what: str = "rows") -> list[Rows]:
    """Those of scikit-learn's `KFold(count, shuffle=True, random_state=seed)`."""
    if count > rows:
        raise ValueError(f"folds={count} is more than the {rows} {what}. Ask for fewer.")
    order = np.random.RandomState(seed % 2**32).permutation(rows)
    return [(np.setdiff1d(order, part), np.sort(part)) for part in np.array_split(order, count)]


def _whole_groups(labels: np.ndarray, count: int, seed: int) -> list[Rows]:
    """Folds of the distinct labels, as rows."""
    codes, distinct = pd.factorize(labels)
    return [
        (np.flatnonzero(np.isin(codes, train)), np.flatnonzero(np.isin(codes, test)))
        for train, test in shuffled_folds(len(distinct), count, seed, "groups")
    ]
