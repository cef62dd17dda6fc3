"""How a table becomes a design matrix: learnt once, then applied to new rows and saved."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import count, product
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files.cells import label
from dpm_shrink.files.choices import Reading
from dpm_shrink.files.source import Source, is_frame, unique_names
from dpm_shrink.support.messages import listing, quote, warn

from . import arrays, response, row_data
from .factors import Factor
from .formulas.expressions import Computed, Expression
from .new_row_data import can_be_read, new_options, new_subjects, new_values, readings_for
from .new_rows import read_like, with_levels
from .row_data import NO_ROW_DATA, ROW_OPTIONS, Origin, RowData, field_of
from .subject_ids import NUMBERS

_FORMAT = 1
# A product of factors; the flag says that a categorical one keeps its reference level.
Term = tuple[tuple[Factor, bool], ...]


@dataclass(frozen=True)
class Variable:
    """One covariate: a numeric design column, or the dummies of one categorical."""

    name: str
    columns: tuple[int, ...]
    levels: tuple[str, ...] | None  # the reference level first; None if numeric
    derived: bool  # enters the regressions only, not the covariate model
    sources: tuple[str, ...]  # the table's columns that it is made from


@dataclass(frozen=True)
class Schema:
    """All that training learnt of a table's columns, and that new rows are encoded with."""

    response: Factor
    classes: tuple[Any, ...] | None  # of a binary response, the negative one first
    terms: tuple[Term, ...]
    inputs: tuple[str, ...]  # the table's columns that new rows need, in the table's order
    named: bool = True  # False if the training columns had only positions
    formula: str | None = None
    # The same numbers make the same fit however they were spelled, so this is not compared.
    reading: Reading = field(default=Reading(), compare=False)
    # The options that gave row data, and from where. Saved fits hold it under this name.
    facts: tuple[tuple[str, Origin], ...] = ()
    counts: bool = False  # whether the response is a count
    id_kind: str = field(default=NUMBERS, compare=False)  # how the subjects' ids came
    event_code: int = 1  # the status of a row whose event was seen
    gating: int = 0  # how many of the last terms inform membership alone

    @property
    def target(self) -> str:
        """The response's name, which may be an expression."""
        return self.response.name

    @property
    def scores(self) -> tuple[float, ...]:
        """The numbers that stand for an ordinal response's levels."""
        return response.scores(self.response.levels or ())

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The names of the design columns."""
        return tuple(unique_names((name for term in self.terms for name in _names(term)), []))

    @cached_property
    def positions(self) -> tuple[tuple[int, ...], ...]:
        """Of each term's columns among the features."""
        counter = count()
        return tuple(tuple(next(counter) for _ in _names(term)) for term in self.terms)

    @cached_property
    def regressors(self) -> tuple[str, ...]:
        """The leading features, which are those of the regression."""
        return self.features[: self.positions[-self.gating][0] if self.gating else None]

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        """The covariates, as the covariate model and the summaries see them."""
        variables = []
        # x**2 beside x says nothing new about where a row lies, so it counts as derived.
        modelled = {t[0][0].name for t in self.terms if len(t) == 1 and not t[0][0].computed}
        for term, columns in zip(self.terms, self.positions, strict=True):
            sources = tuple(dict.fromkeys(name for factor, _ in term for name in factor.sources))
            factor = term[0][0]
            repeats = factor.computed and modelled.issuperset(sources)
            if len(term) > 1 or factor.width > 1 or repeats:
                for j in columns:
                    variables.append(Variable(self.features[j], (j,), None, True, sources))
            else:
                name = factor.name if factor.levels else self.features[columns[0]]
                variables.append(Variable(name, columns, factor.levels, False, sources))
                modelled.update(sources if len(sources) == 1 else ())
        return tuple(variables)

    @property
    def distinct_variables(self) -> list[Variable]:
        """Without the derived ones whose every source is a covariate already."""
        shown = {name for v in self.variables if not v.derived for name in v.sources}
        return [v for v in self.variables if not (v.derived and shown.issuperset(v.sources))]

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor, _ in term))

    def term_columns(self) -> dict[str, list[int]]:
        """Each term's positions among the features, by its name in a formula."""
        names = (":".join(factor.name for factor, _ in term) for term in self.terms)
        return dict(zip(names, map(list, self.positions), strict=True))

    def columns_of(self, factor: Factor) -> np.ndarray:
        """Which design columns depend on this factor."""
        uses = [any(part == factor for part, _ in term) for term in self.terms]
        return np.repeat(uses, [*map(len, self.positions)])

    def expected(self, options: Mapping[str, Any]) -> Reading:
        """How to read new rows' covariates, and the columns that these row `options` name."""
        like = with_levels(self.reading, self.factors)
        return replace(like, columns=readings_for(options, self.reading) | like.columns)

    def design(self, source: Source, average: bool = False) -> np.ndarray:
        """The design matrix, (rows, features), without an intercept and with NaN where missing."""
        plain = self.formula is None and self.features == self.inputs
        if plain and source.matrix is not None and source.matrix.shape[1] == len(self.inputs):
            return np.array(source.matrix, dtype=float, order="C")  # later edits must not reach it
        X = np.empty((len(source.index), len(self.features)))
        for term, columns in zip(self.terms, self.positions, strict=True):
            block, *others = (factor.encode(source, full, average) for factor, full in term)
            for other in others:
                width = block.shape[1] * other.shape[1]
                block = (block[:, :, None] * other[:, None, :]).reshape(len(X), width)
            X[:, columns] = block
        return X

    def encode(self, X: Any, unseen: str = "error") -> tuple[np.ndarray, pd.Index]:
        """The design matrix of new rows, with NaN for missing cells, and the rows' labels.

        Tables are matched by column name. Arrays hold the columns `inputs`, in order.
        With `unseen="average"`, a level that training lacked is missing rather than an error.
        """
        return self.encode_rows(X, unseen, {})[:2]

    def encode_rows(
        self,
        X: Any,
        unseen: str,
        given: Mapping[str, Any],
        needed: Collection[str] = (),
        wanted: Collection[str] = (),
        trained: RowData = NO_ROW_DATA,
    ) -> tuple[np.ndarray, pd.Index, RowData]:
        """As `encode`, and also the rows' row data: those `given`, or else in X's columns.

        Fields of `RowData` that are `needed` must be there, and those that are `wanted` may be. A
        subject that the `trained` rows hold is spelled as it is there.
        """
        check_unseen(unseen)
        for name in given:
            if name not in ROW_OPTIONS:
                raise TypeError(f"Unexpected keyword argument {quote(name)}.")
            if given[name] is not None and field_of(name) not in map(field_of, dict(self.facts)):
                raise ValueError(f"The fit was not given {name}=, so new rows cannot take it.")
        row_data.require_one_status(given)
        if isinstance(X, Encoded):  # a fold's held-out rows
            return X.X, X.index, X.row_data
        given = {name: value for name, value in given.items() if value is not None}
        options = new_options(self.facts, given, (*needed, *wanted))
        ids = row_data.id_columns(options)
        rows = arrays.new_rows(X, self.inputs, self.named, self.expected(options), ids)
        source = read_like(rows, self.expected({}))
        self._check_columns(source)
        design, found = self.design(source, unseen == "average"), {}
        try:
            for name, value in options.items():
                if name not in given and not can_be_read(name, value, rows, name in needed):
                    continue
                if name == "subject":
                    values = new_subjects(value, rows, self.reading, trained.subject, self.id_kind)
                else:
                    values = new_values(name, value, rows, self.reading, trained, self.event_code)
                found[field_of(name)] = values
        finally:  # a note may explain an error
            warn(dict.fromkeys(source.notes))
        return design, source.index, RowData(**found)

    def _check_columns(self, source: Source) -> None:
        taken = set(self.inputs)  # column "A" must not stand in for "a" when both are needed
        lacking = (name for name in self.inputs if name not in source.columns)
        absent = [name for name in lacking if source.find(name) in taken or not source.find(name)]
        if absent:
            raise ValueError(
                f"The new rows lack the column{'s' * (len(absent) > 1)} {listing(absent)}, which "
                f"the fit uses. Their columns are: {listing(source.columns, 20) or 'none'}."
            )
        asked = (name for factor in self.factors for name in factor.sources)
        if source.positional and self.named and tuple(dict.fromkeys(asked)) != self.inputs:
            source.notes.append(
                "The array's columns are read in the training table's order, "
                f"{listing(self.inputs)}, which is not the order of features= or the formula. "
                "Pass a data frame to match them by name."
            )

    def check_response(self, y: np.ndarray, known: RowData, index: pd.Index) -> None:
        if self.counts:
            row_data.require_counts(y, known.trials, self.target, Source({}, index))

    def encode_response(self, y: Any, rows: int) -> np.ndarray:
        """Responses as floats: 0 or 1 for classes, and NaN where one is missing.

        Bare values are on the modelled scale. A table goes through the formula's left side.
        """
        if isinstance(y, Encoded):
            return y.y
        is_class = isinstance(y, str) and y in (self.classes or self.response.levels or ())
        if arrays.is_table(y) and not is_class:
            levels = tuple(map(label, self.classes)) if self.classes else self.response.levels
            like = with_levels(self.reading, [replace(self.response, levels=levels)])
            both = replace(like, columns=self.expected({}).columns | like.columns)
            source = read_like(arrays.from_table(y, both), like)
            lone = is_frame(y) and len(source.columns) == 1
            if not lone or all(map(source.find, self.response.sources)):
                values = response.encode(self.response, self.classes, source)
                return np.array(arrays.response_column(values, rows))
        source = Source({self.target: arrays.response_column(y, rows)}, pd.RangeIndex(rows))
        bare = Factor(self.target, levels=self.response.levels)
        return np.array(response.encode(bare, self.classes, source))

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, **asdict(self), "reading": self.reading.to_dict()})

    @classmethod
    def from_json(cls, text: str) -> "Schema":
        """The inverse of `to_json`. A field that is absent takes its default."""
        try:
            saved = json.loads(text)
            if saved["format"] != _FORMAT:
                raise ValueError(f"its format is {saved['format']!r}; upgrade dpm-shrink")
            known = {name: saved[name] for name in cls.__dataclass_fields__ if name in saved}
            known["response"] = _factor(saved["response"])
            known["classes"] = saved["classes"] and tuple(saved["classes"])
            known["terms"] = tuple(map(_term, saved["terms"]))
            known["inputs"] = tuple(saved["inputs"])
            known["reading"] = Reading.from_dict(saved.get("reading", {}))
            known["facts"] = tuple((name, _origin(at)) for name, at in saved.get("facts", ()))
            schema = cls(**known)
            if not schema.variables:
                raise ValueError("it has no covariates")
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise ValueError(f"Cannot read the saved description of the data: {error}") from error
        return schema


@dataclass(frozen=True)
class Encoded:
    """Rows that a schema has already turned into numbers."""

    schema: Schema
    X: np.ndarray  # (rows, features), NaN where missing
    y: np.ndarray  # (rows,)
    index: pd.Index  # the rows' labels
    row_data: RowData = field(default=NO_ROW_DATA, kw_only=True)


def _names(term: Term) -> list[str]:
    parts = (factor.column_names(all_levels) for factor, all_levels in term)
    return [":".join(names) for names in product(*parts)]


def _factor(saved: dict[str, Any]) -> Factor:
    name, levels = str(saved["name"]), saved["levels"]
    if saved["computed"]:
        Expression(name)  # raises for anything outside the whitelist
    levels = None if levels is None else tuple(map(str, levels))
    return Factor(name, bool(saved["computed"]), levels, int(saved["width"]), list(saved["state"]))


def _term(saved: list[Any]) -> Term:
    return tuple((_factor(factor), all_levels) for factor, all_levels in saved)


def _origin(saved: Any) -> Origin:
    return Computed(Expression(str(saved[0])).text) if isinstance(saved, list) else saved


def check_unseen(unseen: object) -> None:
    if not isinstance(unseen, str) or unseen not in ("error", "average"):
        raise ValueError(f'unseen must be "error" or "average", not {unseen!r}.')
