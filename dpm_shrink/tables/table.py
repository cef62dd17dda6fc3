"""`prepare`: from whatever the user passed to the numbers that a model is fitted to."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.source import Source, from_frame, is_frame, is_series, unique_names
from dpm_shrink.support.messages import count, listing, quote, warn

from . import arrays, response, subject_ids
from . import row_data as row_options
from .censoring import censoring_notes
from .extremes import extremes_notes
from .factors import Factor, learn, led_by
from .formulas.parsing import Columns, Part, parse
from .inputs import Input, hidden_inputs, shown_inputs
from .new_row_data import row_data_readings
from .new_rows import learn_reading
from .non_covariates import Unusable
from .offsets import offset_notes
from .restarted_ids import restart_notes
from .row_data import RowData
from .schema import Encoded, Schema, Term

# Beyond these, dummies, bases and interactions would exhaust time or memory. A thousand added
# columns are allowed however long the table is.
_MAX_ADDED_COLUMNS, _MAX_ADDED_CELLS = 50_000, 100_000_000


@dataclass(frozen=True)
class Table(Encoded):
    """The training rows as numbers, with what was said of them while reading."""

    notes: tuple[str, ...] = ()  # what was left out or assumed
    hidden: tuple[Input, ...] = ()  # the columns that X holds only through a formula's terms

    @cached_property
    def inputs(self) -> list[Input]:
        """All inputs in the table's order: the `hidden` ones, and those that X shows."""
        found = {column.name: column for column in self.hidden}
        for name, (columns, levels) in shown_inputs(self.schema).items():
            found[name] = Input(name, self.X[:, columns] @ np.arange(1, len(columns) + 1), levels)
        return [found[name] for name in self.schema.inputs if name in found]

    @property
    def outcome(self) -> np.ndarray:
        """The response on the scale of its mean."""
        return self.row_data.per_trial(self.y)

    @property
    def outcome_name(self) -> str:
        return self.schema.target + " per trial" * (self.row_data.trials is not None)

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, by position or mask, under the same schema."""
        hidden = tuple(column.take(rows) for column in self.hidden)
        part = replace(self, X=self.X[rows], y=self.y[rows], index=self.index[rows])
        return replace(part, hidden=hidden, row_data=self.row_data.take(rows))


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
    """Check and encode `data`: a pair (X, y), a pandas or polars frame, or a path.

    `family` says how the response is read: "gaussian", "bernoulli", "counts" or "levels".
    Columns `reserved` for another purpose are covariates only where they are asked for by name.
    So are those that `row_data` names, which holds the options that are fields of `RowData`.
    Any of the columns `gating` that the regression lacks are added, to inform membership alone.
    """
    if formula is not None and (target is not None or features is not None):
        raise ValueError("A formula names the columns itself. Drop target= and features=.")

    named, row_data, reserved = True, row_data or {}, list(reserved)
    ids = row_options.id_columns(row_data, *reserved)
    if isinstance(data, tuple | list) and len(data) == 2:
        if target is not None:
            raise ValueError("With (X, y), y is the response. Drop target=, or pass one table.")
        source, target, named = from_pair(data[0], data[1], ids)
    elif arrays.is_table(data):
        source = arrays.from_table(data, ids=ids)
    else:
        raise ValueError(f"Pass a pair (X, y), a data frame or a path, not {type(data).__name__}.")
    if len(source.index) == 0:
        raise ValueError("The data have no rows. Pass at least two.")

    reserved += [name for value in row_data.values() for name in row_options.columns_of(value)]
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
    schema, source, y, known = _learn_response(source, columns, family, row_data)
    schema = _with_terms(replace(schema, named=named, formula=formula), source, columns, added)
    X = schema.design(source)
    notes = tuple(dict.fromkeys([*source.notes, *_doubts(schema, source, X, y, known)]))
    table = Table(schema, X, y, source.index, notes, hidden_inputs(schema, source), row_data=known)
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
                f"y is named {quote(name)}, as is a column of X that has other values, and that "
                "column is a covariate. If y was made from it, drop it from X."
            )
        name = unique_names([*source.columns, name], [])[-1]
    source.columns[name] = column
    return source, name, named


def _choose_columns(
    source: Source, target: Any, features: Iterable[Any] | str | None, reserved: Collection[str]
) -> Columns:
    """The response and the terms where there is no formula."""
    if target is None:
        found = listing(source.columns, 20)
        raise ValueError(f"Name the response with target= or formula=. The columns are: {found}.")
    target = source.resolve(target)
    if features is None:
        names = [name for name in source.columns if name != target and name not in reserved]
    else:
        one = isinstance(features, str) or not isinstance(features, Iterable)
        names = [source.resolve(name) for name in ([features] if one else features)]
    terms: list[tuple[Part, ...]] = [((name, False),) for name in dict.fromkeys(names)]
    return Columns((target, False), terms, set() if features is None else set(names), {})


def _learn_response(
    source: Source, columns: Columns, family: str, options: Mapping[str, Any]
) -> tuple[Schema, Source, np.ndarray, RowData]:
    """A schema that has no terms yet, and the usable rows with their response and row data."""
    outcome = Factor(*columns.response)
    classes, leads = None, columns.leading.get(outcome.name, [])
    if family == "levels":
        outcome = response.learn_levels(outcome, source, leads)
    else:
        classes = response.learn_classes(outcome, source, family, leads)
    y = response.encode(outcome, classes, source)
    kept, row_data = usable_rows(outcome, y, source, options)
    facts = row_options.origins(options, source)
    schema = Schema(outcome, classes, (), (), facts=facts, counts=family == "counts")
    if row_data.subject is not None:
        name, ids = row_options.alone("subject", options["subject"], source, kept)
        source.notes += subject_ids.loss_notes(name, ids)
        if all(isinstance(cell, str) for cell in subject_ids.distinct_cells(ids.columns[name])[1]):
            schema = replace(schema, id_kind=subject_ids.TEXT)
    if options.get("event") is not None:
        name, statuses = row_options.alone("event", options["event"], source, kept)
        schema = replace(schema, event_code=row_options.event_code(name, statuses))
    source, y = source if kept.all() else source.take(kept), y[kept]
    if schema.counts:
        row_options.require_counts(y, row_data.trials, outcome.name, source)
    if len(y) <= 1:
        raise ValueError(f"The data have only {count(len(y), 'row')} with a response. Pass more.")
    if row_data.censored is not None and row_data.censored.all():
        raise ValueError("Every row is censored. Check that censored= or event= is not inverted.")
    if y.min() == y.max() and np.ptp(row_data.per_trial(y)) == 0:
        raise ValueError(f"The response {quote(outcome.name)} is constant. Check its column.")
    return schema, source, y, row_data


def _with_terms(schema: Schema, source: Source, columns: Columns, gating: list[str]) -> Schema:
    """The schema with its covariates, and with how their columns were read."""
    if not schema.response.computed and any(columns.response in term for term in columns.terms):
        raise ValueError(f"{quote(schema.target)} is the response. Remove it from the covariates.")
    terms = _learn_terms(source, columns)
    if not terms:
        raise ValueError(" ".join(["The data have no covariates. Pass some.", *source.notes]))
    # By the name that the terms use, in the order of the table.
    used = {source.resolve(n): n for term in terms for factor, _ in term for n in factor.sources}
    inputs = tuple(used[name] for name in source.columns if name in used)
    _check_size(terms, len(source.index), len(inputs))
    gates = sum(len(term) == 1 and term[0][0].name in gating for term in terms)
    schema = replace(schema, terms=terms, inputs=inputs, gating=gates)
    if source.matrix is not None:
        return schema
    reading = learn_reading(source, [schema.response, *schema.factors], schema.target)
    reading.columns.update(row_data_readings(schema.facts, source))
    return replace(schema, reading=reading)


def _check_size(terms: tuple[Term, ...], rows: int, inputs: int) -> None:
    sizes = [prod(factor.size(full) for factor, full in term) for term in terms]
    most = min(_MAX_ADDED_COLUMNS, max(1_000, _MAX_ADDED_CELLS // rows))
    if sum(sizes) - inputs > most:
        widest = ":".join(factor.name for factor, _ in terms[sizes.index(max(sizes))])
        raise ValueError(
            f"Dummies and interactions would make {sum(sizes):,} columns, and with {rows:,} rows "
            f"they may add {most:,}. The widest term is {quote(widest)}. Group rare levels, or use "
            "fewer interactions."
        )


def _doubts(
    schema: Schema, source: Source, X: np.ndarray, y: np.ndarray, row_data: RowData
) -> Iterator[str]:
    """Notes on values that are possible, but look like mistakes."""
    columns = {schema.target: y}
    for variable in schema.variables:
        if variable.levels is None and not variable.derived:
            columns[variable.name] = X[:, variable.columns[0]]
    for name, origin in schema.facts:
        if name in row_options.NUMERIC:
            columns[str(origin or f"{name}=")] = getattr(row_data, name)
        elif name == "subject":
            about = row_options.described(name, origin)
            yield from (f"{about} {note}" for note in restart_notes(source, y, row_data.subject))
    yield from extremes_notes(columns)
    yield from censoring_notes(schema, y, row_data)
    yield from offset_notes(schema, y, row_data)


def usable_rows(
    outcome: Factor, y: np.ndarray, source: Source, options: Mapping[str, Any]
) -> tuple[np.ndarray, RowData]:
    """A mask of the rows that have a response and any weight, and those rows' row data."""
    kept = ~np.isnan(y)
    if not kept.all():
        source.notes.append(
            f"Left out {count(int((~kept).sum()), 'row')} of {len(y):,} with no value for the "
            f"response {quote(outcome.name)}."
        )
    weights = row_options.read_row_data({"weights": options.get("weights")}, source, kept).weights
    if weights is not None and not weights.all():
        if not weights.any():
            raise ValueError("Every weight is zero. Give some rows a positive one.")
        source.notes.append(f"Left out {count(int(np.sum(weights == 0)), 'row')} with weight 0.")
        kept[kept] = weights > 0
    return kept, row_options.read_row_data(options, source, kept)


def _learn_terms(source: Source, columns: Columns) -> tuple[Term, ...]:
    """The terms whose every factor is usable. The others are left out with a note."""
    parts, requested = columns.terms, columns.requested
    factors: dict[Part, Factor] = {}
    left_out: dict[tuple[str, str | None], list[str]] = {}
    for name, computed in dict.fromkeys(part for term in parts for part in term):
        try:
            factor = learn(name, computed, source, name in requested)
            levels = factor.levels and led_by(factor.levels, columns.leading.get(name, []), name)
            factors[name, computed] = replace(factor, levels=levels)
        except Unusable as unusable:
            if unusable.remedy and name in requested:
                raise ValueError(
                    f"Column {quote(name)} {unusable.reason}. Leave it out, or {unusable.remedy}."
                ) from None
            left_out.setdefault((unusable.reason, unusable.remedy), []).append(name)
    for (reason, remedy), names in left_out.items():
        subject = "column" if len(names) == 1 else "each of the columns"
        to_keep = f" To keep it, {remedy}." if remedy else ""
        source.notes.append(f"Left out {subject} {listing(names)}, which {reason}.{to_keep}")

    usable = [term for term in parts if all(part in factors for part in term)]
    present = {frozenset(), *map(frozenset, usable)}
    # As in R: in x:g, g has a dummy for its reference level too, unless x is also a term.
    return tuple(
        tuple((factors[part], frozenset(term) - {part} not in present) for part in term)
        for term in usable
    )
