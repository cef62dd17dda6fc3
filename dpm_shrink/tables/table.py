"""`prepare`: from whatever the user passed to the numbers that a model is fitted to."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.notes import Caution
from dpm_shrink.files.source import Source, from_frame, is_frame, is_series, unique_names
from dpm_shrink.support.messages import count, listing, quote, warn

from . import arrays, response, subject_ids
from .censoring import censoring_notes
from .extremes import extreme_row_data_notes, extremes_note
from .factors import Factor, learn, led_by
from .formulas.parsing import Columns, Part, parse
from .inputs import Input, hidden_inputs, known_inputs
from .limits import check_design
from .new_row_data import with_row_data
from .new_rows import learn_reading
from .non_covariates import Unusable
from .offsets import offset_notes
from .restarted_ids import restart_notes
from .row_data import (
    RowData,
    alone,
    columns_of,
    event_code,
    id_columns,
    origins,
    read_row_data,
    require_counts,
)
from .schema import Encoded, Schema, Term

FAMILIES = ("gaussian", "bernoulli", "counts", "levels")


@dataclass(frozen=True)
class Table(Encoded):
    notes: tuple[str, ...] = ()  # what was left out or assumed
    hidden: tuple[Input, ...] = ()  # the columns that X holds only through a formula's terms
    former_ids: Mapping[str, str] | None = (
        None  # where earlier releases read the subjects' otherwise
    )

    @cached_property
    def inputs(self) -> list[Input]:
        return known_inputs(self.schema, self.X, self.hidden)

    @property
    def outcome(self) -> np.ndarray:
        """The response on the scale of its mean."""
        return self.row_data.per_trial(self.y)

    @property
    def outcome_name(self) -> str:
        return self.schema.target + " per trial" * (self.row_data.trials is not None)

    @property
    def identifying_row_data(self) -> RowData:
        """As every release has had them for the same call."""
        if not self.former_ids:
            return self.row_data
        former = [self.former_ids.get(name, name) for name in self.row_data.subject]
        return self.row_data._replace(subject=np.array(former, object))

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, by position or mask, under the same schema."""
        hidden = tuple(own.take(rows) for own in self.hidden)
        own = replace(self, X=self.X[rows], y=self.y[rows], index=self.index[rows])
        return replace(own, hidden=hidden, row_data=self.row_data.take(rows))


def prepare(
    data: Any,
    *,
    target: Any = None,
    features: Iterable[Any] | str | None = None,
    formula: str | None = None,
    family: str = "gaussian",
    reserved: Iterable[str] = (),
    row_data: Mapping[str, Any] | None = None,
    gating: Iterable[str] = (),
) -> Table:
    """Check and encode `data`: a pair (X, y), a pandas or polars frame, a path or a Table.

    Columns `reserved` for another purpose are covariates only where they are asked for by name.
    So are those that `row_data` names, which holds the options that are fields of `RowData`.
    Any of the columns `gating` that the regression lacks are added, to inform membership alone.
    """
    if isinstance(data, Table):
        return data
    if family not in FAMILIES:
        raise ValueError(f"Unknown family {quote(family)}. Use one of {listing(FAMILIES)}.")
    if formula is not None and (target is not None or features is not None):
        raise ValueError("A formula names the columns itself. Drop target= and features=.")

    named, row_data, reserved = True, row_data or {}, list(reserved)
    ids = id_columns(row_data, *reserved)
    if isinstance(data, tuple | list) and len(data) == 2:
        if target is not None:
            raise ValueError("With (X, y), y is the response. Drop target=, or pass one table.")
        source, target, named = from_pair(data[0], data[1], ids)
    elif arrays.is_table(data):
        source = arrays.from_table(data, ids=ids)
    else:
        raise ValueError(
            f"Cannot use data of type {type(data).__name__}. Pass a pair (X, y), a pandas or "
            "polars data frame, or the path of a table."
        )
    if len(source.index) == 0:
        raise ValueError("The data have no rows. Pass at least two.")

    reserved += [name for value in row_data.values() for name in columns_of(value)]
    reserved = {found for name in reserved if (found := source.find(name))}
    if formula is None:
        columns = _choose_columns(source, target, features, reserved)
    else:
        columns = parse(formula, source, reserved)
    used = [columns.response, *(part for term in columns.terms for part in term)]
    taken = {source.find(name) for part in used for name in Factor(*part).sources}
    added = [name for name in dict.fromkeys(map(source.find, gating)) if name and name not in taken]
    terms = [*columns.terms, *(((name, False),) for name in added)]
    columns = columns._replace(terms=terms, requested=columns.requested | {*added})
    table = _build(source, columns, family, named, formula, row_data)
    kept = sum(len(term) == 1 and term[0][0].name in added for term in table.schema.terms)
    table = replace(table, schema=replace(table.schema, gating=kept)) if kept else table
    warn(table.notes)
    return table


def from_pair(X: Any, y: Any, ids: Collection[str] = ()) -> tuple[Source, str, bool]:
    """X's columns with y beside them, y's name, and whether X names its columns."""
    named = arrays.is_table(X) or is_series(X)
    if is_series(X):
        source = from_frame(X.to_frame(X.name or "x0"))
    elif named:
        source = arrays.from_table(X, ids=ids)
    else:
        matrix = arrays.as_array(X, "X")
        if matrix.ndim not in (1, 2):
            raise ValueError(f"X has shape {matrix.shape}. Pass an array of rows by columns.")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        arrays.require_complete(matrix, "X")
        if matrix.dtype == bool:
            matrix = matrix.view(np.uint8)
        source = arrays.from_matrix(matrix, tuple(f"x{j}" for j in range(matrix.shape[1])))

    column = arrays.response_column(y, len(source.index))
    if not (named or is_series(y) or is_frame(y)):
        arrays.require_complete(np.asarray(column), "y")
    arrays.require_same_order(X, y)
    if isinstance(y, pd.Series | pd.DataFrame) and not named:
        source.index = y.index

    given = y.columns[0] if is_frame(y) else getattr(y, "name", None)
    name = given if isinstance(given, str) and given else "y"
    if name == given and pd.Series(column).equals(pd.Series(source.columns.get(name))):
        source.notes.append(f"Column {quote(name)} of X is the response, and was left out.")
    else:
        if name == given and name in source.columns:
            source.notes.append(
                Caution(
                    f"y is named {quote(name)}, as is a column of X that has other values, and "
                    "that column is a covariate. If y was made from it, drop it from X."
                )
            )
        name = unique_names([*source.columns, name], [])[-1]
    source.columns[name] = column
    return source, name, named


def _choose_columns(
    source: Source, target: Any, features: Iterable[Any] | str | None, reserved: Collection[str]
) -> Columns:
    if target is None:
        raise ValueError(
            "Name the response with target= or formula=. "
            f"The columns are: {listing(source.columns, 20)}."
        )
    target = source.resolve(target)
    if features is None:
        names = [name for name in source.columns if name != target and name not in reserved]
    else:
        one = isinstance(features, str) or not isinstance(features, Iterable)
        names = [source.resolve(name) for name in ([features] if one else features)]
        if target in names:
            raise ValueError(f"{quote(target)} is the response. Remove it from features=.")
    terms: list[tuple[Part, ...]] = [((name, False),) for name in dict.fromkeys(names)]
    return Columns((target, False), terms, set() if features is None else set(names))


def _build(
    source: Source,
    columns: Columns,
    family: str,
    named: bool,
    formula: str | None,
    options: Mapping[str, Any],
) -> Table:
    outcome, parts = Factor(*columns.response), columns.terms
    classes, leads = None, columns.leads(outcome.name)
    if family == "levels":
        outcome = response.learn_levels(outcome, source, leads)
    else:
        classes = response.learn_classes(outcome, source, family, leads)
    y = response.encode(outcome, classes, source)
    kept, row_data = usable_rows(outcome, y, source, options)
    id_kind, former_ids = _learn_ids(options.get("subject"), source, kept)
    event = options.get("event")
    code = 1 if event is None else event_code(*alone("event", event, source, kept))
    source, y = source if kept.all() else source.take(kept), y[kept]
    if family == "counts":
        require_counts(y, row_data.trials, outcome.name, source)
    if len(y) <= 1:
        raise ValueError(
            f"The data have only {count(len(y), 'row')} with a response. Pass at least two."
        )
    if row_data.censored is not None and row_data.censored.all():
        raise ValueError(
            "Every row is censored, so nothing bounds the response. censored= must be True where "
            "the event was not seen, and event= where it was."
        )
    if y.min() == y.max() and np.ptp(row_data.per_trial(y)) == 0:
        raise ValueError(
            f"The response {quote(outcome.name)} is constant ({y[0]:g} in every row), so there "
            "is nothing to explain. Check that it is the right column."
        )

    response_columns = {(source.resolve(name), False) for name in outcome.sources}
    if any(response_columns.intersection(term) for term in parts) and not outcome.computed:
        raise ValueError(f"{quote(outcome.name)} is the response. Remove it from the right side.")
    terms = _learn_terms(source, columns)
    if not terms:
        raise ValueError(
            " ".join(["The data have no covariates. Pass at least one.", *source.notes])
        )
    # By the name that the terms use, in the order of the table.
    used = {source.resolve(n): n for term in terms for factor, _ in term for n in factor.sources}
    inputs = tuple(used[name] for name in source.columns if name in used)
    sizes = [prod(factor.size(full) for factor, full in term) for term in terms]
    widest = ":".join(factor.name for factor, _ in terms[sizes.index(max(sizes))])
    check_design(len(y), sum(sizes), len(inputs), quote(widest))
    schema = Schema(
        outcome, classes, terms, inputs, named, formula, id_kind=id_kind, event_code=code
    )
    schema = replace(schema, facts=origins(options, source), counts=family == "counts")
    if source.matrix is None:
        reading = learn_reading(source, [outcome, *schema.factors], outcome.name)
        schema = replace(schema, reading=with_row_data(reading, schema.facts, source))
    try:
        X = schema.design(source)
    except MemoryError:
        raise ValueError(
            f"There is no memory for {sum(sizes):,} columns of {len(y):,} rows; the widest term is "
            f"{quote(widest)}. Use fewer covariates, levels or rows."
        ) from None
    doubts = *_doubts(schema, X, y, row_data), *restart_notes(schema, source, X, y, row_data)
    notes = tuple(dict.fromkeys([*source.notes, *doubts]))
    hidden = hidden_inputs(schema, source)
    return Table(schema, X, y, source.index, notes, hidden, former_ids, row_data=row_data)


def _learn_ids(subject: Any, source: Source, kept: np.ndarray) -> tuple[str, dict[str, str] | None]:
    """How the subjects' ids came, and those that earlier releases had under another name."""
    if subject is None:
        return subject_ids.ROUNDED, None
    name, own = alone("subject", subject, source, kept)
    source.notes += subject_ids.loss_notes(name, own)
    both = own.columns[name], subject_ids.as_numbers(name, own)
    pairs = zip(*map(subject_ids.labels_of, both), strict=True)
    return subject_ids.kind_of(both[0]), {now: then for now, then in pairs if now != then} or None


def _doubts(schema: Schema, X: np.ndarray, y: np.ndarray, row_data: RowData) -> Iterator[str]:
    """Values that are possible, but look like mistakes."""
    covariates = {
        variable.name: X[:, variable.columns[0]]
        for variable in schema.variables
        if variable.levels is None and not variable.derived
    }
    if note := extremes_note({schema.target: y} | covariates):
        yield note
    yield from extreme_row_data_notes(schema.facts, row_data)
    yield from censoring_notes(schema, X, y, row_data)
    yield from offset_notes(schema, X, y, row_data)


def usable_rows(
    outcome: Factor, y: np.ndarray, source: Source, options: Mapping[str, Any]
) -> tuple[np.ndarray, RowData]:
    """Which rows have a response and any weight, and their row data."""
    kept = ~np.isnan(y)
    if not kept.all():
        source.notes.append(
            f"Left out {count(int((~kept).sum()), 'row')} of {len(y):,} with no value for the "
            f"response {quote(outcome.name)}."
        )
    weights = read_row_data({"weights": options.get("weights")}, source, kept).weights
    if weights is not None and not weights.all():
        if not weights.any():
            raise ValueError("Every weight is zero. Give some rows a positive one.")
        source.notes.append(f"Left out {count(int(np.sum(weights == 0)), 'row')} with weight 0.")
        kept[kept] = weights > 0
    return kept, read_row_data(options, source, kept)


def _learn_terms(source: Source, columns: Columns) -> tuple[Term, ...]:
    parts, requested = columns.terms, columns.requested
    factors: dict[Part, Factor] = {}
    left_out: dict[tuple[str, str | None, str | None], list[str]] = {}
    for name, computed in dict.fromkeys(part for term in parts for part in term):
        try:
            factor = learn(name, computed, source, name in requested)
            levels = factor.levels and led_by(factor.levels, columns.leads(name), name)
            factors[name, computed] = replace(factor, levels=levels)
        except Unusable as unusable:
            if unusable.remedy and name in requested:
                raise ValueError(str(unusable)) from None
            why = unusable.reason, unusable.remedy, unusable.recorded_remedy
            left_out.setdefault(why, []).append(name)
    for (reason, remedy, recorded), names in left_out.items():
        subject = "column" if len(names) == 1 else "each of the columns"
        start = f"Left out {subject} {listing(names)}, which {reason}."
        note = Caution(start + (f" To keep it, {remedy}." if remedy else ""))
        note.stands_for = start + (f" To keep it, {recorded}." if recorded else "")
        source.notes.append(note)

    usable = [term for term in parts if all(part in factors for part in term)]
    present = {frozenset(), *map(frozenset, usable)}
    # As in R: in x:g, g keeps its reference level unless x is a term of its own.
    return tuple(
        tuple((factors[part], frozenset(term) - {part} not in present) for part in term)
        for term in usable
    )
