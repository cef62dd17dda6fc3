"""Subjects' earlier rows, from which a forecast learns their groups and random effects."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.support.messages import count, listing, quote, warn
from dpm_shrink.tables import arrays
from dpm_shrink.tables.extremes import beyond_training
from dpm_shrink.tables.factors import appearance
from dpm_shrink.tables.row_data import RowData

from .extrapolation import beyond_range


class History(NamedTuple):
    """Encoded rows, with their responses in the user's units."""

    X: np.ndarray
    y: np.ndarray
    row_data: RowData

    def of(self, posterior: Posterior, row_data: RowData) -> "History":
        """That of the subjects of these new rows, after any warnings about it."""
        if row_data.subject is None:
            raise ValueError(
                "With history=, the new rows have to say whose they are. Give them the subject's "
                "column, or pass subject= with a value for each."
            )
        kept = pd.Index(self.row_data.subject).isin(row_data.subject) & ~np.isnan(self.y)
        used = History(self.X[kept], self.y[kept], self.row_data.take(kept))
        warn(used._doubts(posterior, row_data.subject, set(self.row_data.subject)))
        return used

    def _doubts(self, posterior: Posterior, asked: np.ndarray, given: set[str]) -> Iterator[str]:
        """Signs that a subject is spelled in two ways, and values unlike the training rows'."""
        found, trained = set(self.row_data.subject), set(posterior.table.row_data.subject)
        unknown = given - set(asked) - trained
        # If the history seems to be spelled rightly, a trained subject needs none.
        served = found | trained if found and not unknown else found
        if lacking := [name for name in dict.fromkeys(asked) if name not in served]:
            yield (
                f"history= has no response of the new rows' subjects ({listing(lacking, 3)}), so "
                "it was not used for them. If it should have, spell their ids alike in both."
            )
        looks = set(map(appearance, asked))
        if alike := sorted(name for name in unknown if appearance(name) in looks):
            yield (
                f"history= has ids that look like those of new rows, but differ, so their rows "
                f"were not used: {listing(alike, 3)}. Spell them alike if they are the same."
            )
        if len(far := beyond_training(self.y, posterior.table.y)):
            yield (
                f"In history=, {quote(posterior.schema.target)} has {count(len(far), 'value')} "
                f"such as {far[0]:g}, very far from those in training. They are used as they are, "
                "and can dominate forecasts. If they are errors or codes, make them missing."
            )
        if note := beyond_range(posterior, self.X):
            yield f"In history=: {note}"

    def after(self, X: np.ndarray, row_data: RowData) -> "History":
        """These new rows, which have no responses, and then the history's."""
        both = pd.concat([pd.DataFrame(row_data.given()), pd.DataFrame(self.row_data.given())])
        both = both.fillna({"trials": 1.0, "censored": 0.0})  # which only one side may have
        row_data = RowData(**{name: both[name].to_numpy() for name in both.columns})
        return History(np.vstack([X, self.X]), np.append(np.full(len(X), np.nan), self.y), row_data)


def read_history(problem: Problem, history: Any, unseen: str, wanted: tuple[str, ...]) -> History:
    """From a table with the response, or a pair (X, y). `wanted` is row data besides the usual."""
    schema, origins = problem.table.schema, dict(problem.table.schema.facts)
    if "subject" not in origins:
        raise ValueError(
            "history= holds a subject's earlier rows, so the fit needs subjects. Fit again with "
            "subject=."
        )
    needed = "trials", "offset", "exposure", "subject"
    for name in needed:
        if origins.get(name, "") is None:
            raise ValueError(
                f"The fit was given {name}= as an array, so history= has no column to read it "
                "from. Make it a column, and fit again with that column's name."
            )
    is_pair = isinstance(history, tuple) and len(history) == 2
    if not (is_pair or arrays.is_table(history)):
        raise ValueError(
            f"history= must be a frame or a path with the covariates and {quote(schema.target)}, "
            f"or a pair (X, y), not {type(history).__name__}."
        )
    rows, responses = history if is_pair else (history, history)
    try:
        X, index, row_data = schema.encode_rows(rows, unseen, {}, needed, ("censored", *wanted))
        y = np.asarray(schema.encode_response(responses, len(index)), float)
        arrays.require_same_order(rows, responses)
        problem.check_response(y, row_data, index)
    except ValueError as error:
        raise ValueError(f"In history=: {error}") from None
    return History(X, y, row_data)
