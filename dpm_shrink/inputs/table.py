"""`prepare`: from whatever the user passed to the numbers that a model is fitted to."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.inputs import arrays, response
from dpm_shrink.inputs.extremes import extremes_note
from dpm_shrink.inputs.factors import Factor, Unusable, learn
from dpm_shrink.inputs.formula import Part, parse
from dpm_shrink.inputs.messages import count, listing, quote, warn
from dpm_shrink.inputs.schema import Schema, Term
from dpm_shrink.inputs.source import Source, from_frame, is_frame, is_series, unique_names

FAMILIES = ("gaussian", "bernoulli")


@dataclass(frozen=True)
class Table:
    schema: Schema
    X: np.ndarray  # (rows, features), NaN where missing
    y: np.ndarray  # (rows,)
    index: pd.Index  # the kept rows' labels
    notes: tuple[str, ...] = ()  # what was left out or assumed

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, by position or mask, under the same schema."""
        return replace(self, X=self.X[rows], y=self.y[rows], index=self.index[rows])


def prepare(
    data: Any,
    *,
    target: Any = None,
    features: Iterable[Any] | str | None = None,
    formula: str | None = None,
    family: str = "gaussian",
) -> Table:
    """Check and encode `data`: a pair (X, y), a pandas or polars frame, a path or a Table."""
    if isinstance(data, Table):
        return data
    if family not in FAMILIES:
        raise ValueError(f"Unknown family {quote(family)}. Use one of {listing(FAMILIES)}.")
    if formula is not None and (target is not None or features is not None):
        raise ValueError("A formula names the columns itself. Drop target= and features=.")

    named = True
    if isinstance(data, tuple | list) and len(data) == 2:
        if target is not None:
            raise ValueError("With (X, y), y is the response. Drop target=, or pass one table.")
        source, target, named = from_pair(*data)
    elif arrays.is_table(data):
        source = arrays.from_table(data)
    else:
        raise ValueError(
            f"Cannot use data of type {type(data).__name__}. Pass a pair (X, y), a pandas or "
            "polars data frame, or the path of a table."
        )
    if len(source.index) == 0:
        raise ValueError("The data have no rows. Pass at least two.")

    if formula is None:
        outcome, terms, requested = _choose_columns(source, target, features)
    else:
        outcome, terms, requested = parse(formula, source)
    table = _build(source, Factor(*outcome), terms, requested, family, named, formula)
    warn(table.notes)
    return table


def from_pair(X: Any, y: Any) -> tuple[Source, str, bool]:
    """X's columns with y beside them, y's name, and whether X names its columns."""
    named = arrays.is_table(X) or is_series(X)
    if is_series(X):
        source = from_frame(X.to_frame(X.name or "x0"))
    elif named:
        source = arrays.from_table(X)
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
        name = unique_names([*source.columns, name], [])[-1]
    source.columns[name] = column
    return source, name, named


def _choose_columns(
    source: Source, target: Any, features: Iterable[Any] | str | None
) -> tuple[Part, list[tuple[Part, ...]], set[str]]:
    if target is None:
        raise ValueError(
            "Name the response with target= or formula=. "
            f"The columns are: {listing(source.columns, 20)}."
        )
    target = source.resolve(target)
    if features is None:
        names = [name for name in source.columns if name != target]
    else:
        one = isinstance(features, str) or not isinstance(features, Iterable)
        names = [source.resolve(name) for name in ([features] if one else features)]
        if target in names:
            raise ValueError(f"{quote(target)} is the response. Remove it from features=.")
    terms: list[tuple[Part, ...]] = [((name, False),) for name in dict.fromkeys(names)]
    return (target, False), terms, set() if features is None else set(names)


def _build(
    source: Source,
    outcome: Factor,
    parts: list[tuple[Part, ...]],
    requested: set[str],
    family: str,
    named: bool,
    formula: str | None,
) -> Table:
    classes = response.learn_classes(outcome, source, family)
    y = response.encode(outcome, classes, source)
    kept = ~np.isnan(y)
    if not kept.all():
        source.notes.append(
            f"Left out {count(int((~kept).sum()), 'row')} of {len(y):,} with no value for the "
            f"response {quote(outcome.name)}."
        )
        source = source.take(kept)
    y = y[kept]
    if len(y) == 1:
        raise ValueError("The data have only 1 row with a response. Pass at least two.")
    if y.min() == y.max():
        raise ValueError(
            f"The response {quote(outcome.name)} is constant ({y[0]:g} in every row), so there "
            "is nothing to explain. Check that it is the right column."
        )

    response_columns = {(source.resolve(name), False) for name in outcome.sources}
    if any(response_columns.intersection(term) for term in parts) and not outcome.computed:
        raise ValueError(f"{quote(outcome.name)} is the response. Remove it from the right side.")
    terms = _learn_terms(source, parts, requested)
    if not terms:
        raise ValueError(
            " ".join(["The data have no covariates. Pass at least one.", *source.notes])
        )
    # By the name that the terms use, in the order of the table.
    used = {source.resolve(n): n for term in terms for factor, _ in term for n in factor.sources}
    inputs = tuple(used[name] for name in source.columns if name in used)
    schema = Schema(outcome, classes, terms, inputs, named, formula)
    X = schema.design(source)
    if note := extremes_note(schema, X, y):
        source.notes.append(note)
    return Table(schema, X, y, source.index, tuple(dict.fromkeys(source.notes)))


def _learn_terms(
    source: Source, parts: list[tuple[Part, ...]], requested: set[str]
) -> tuple[Term, ...]:
    factors: dict[Part, Factor] = {}
    left_out: dict[tuple[str, str | None], list[str]] = {}
    for name, computed in dict.fromkeys(part for term in parts for part in term):
        try:
            factors[name, computed] = learn(name, computed, source)
        except Unusable as unusable:
            if unusable.remedy and name in requested:
                raise ValueError(str(unusable)) from None
            left_out.setdefault((unusable.reason, unusable.remedy), []).append(name)
    for (reason, remedy), names in left_out.items():
        subject = "column" if len(names) == 1 else "each of the columns"
        source.notes.append(
            f"Left out {subject} {listing(names)}, which {reason}."
            + (f" To keep it, {remedy}." if remedy else "")
        )

    usable = [term for term in parts if all(part in factors for part in term)]
    present = {frozenset(), *map(frozenset, usable)}
    # As in R: in x:g, g keeps its reference level unless x is a term of its own.
    return tuple(
        tuple((factors[part], frozenset(term) - {part} not in present) for part in term)
        for term in usable
    )
