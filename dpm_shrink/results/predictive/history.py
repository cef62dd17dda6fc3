"""Subjects' earlier rows, from which a forecast learns their groups and their own effects."""

from typing import Any, NamedTuple

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.messages import listing, quote, warn
from dpm_shrink.tables import arrays
from dpm_shrink.tables.row_data import NO_ROW_DATA, RowData

_UNSAID = {"trials": 1.0, "weights": np.nan, "censored": 0.0}  # row data that one side may lack


class History(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    row_data: RowData

    def of(self, row_data: RowData) -> "History":
        """That of the subjects of these new rows."""
        if row_data.subject is None:
            raise ValueError(
                "With history=, the new rows have to say whose they are. Give them the subject's "
                "column, or pass subject= with a value for each."
            )
        wanted = set(row_data.subject)
        kept = np.array([own in wanted for own in self.row_data.subject], bool) & ~np.isnan(self.y)
        if wanted and not kept.any():
            warn(
                [
                    f"history= has no response of the new rows' subjects "
                    f"({listing(dict.fromkeys(row_data.subject), 3)}), so it was not used. Spell "
                    "their ids alike in both."
                ]
            )
        return History(self.X[kept], self.y[kept], self.row_data.take(kept))

    def after(self, X: np.ndarray, row_data: RowData) -> "History":
        """These new rows, which have no responses, and then its own."""

        def joined(name: str) -> np.ndarray | None:
            parts = (getattr(row_data, name), len(X)), (getattr(self.row_data, name), len(self.y))
            if all(own is None for own, _ in parts):
                return None
            return np.concatenate([np.full(n, _UNSAID[name]) if v is None else v for v, n in parts])

        y = np.append(np.full(len(X), np.nan), self.y)
        return History(np.vstack([X, self.X]), y, RowData(*map(joined, RowData._fields)))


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
        X, index, row_data = schema.encode_rows(
            rows, unseen, {}, needed, ("censored", *wanted), NO_ROW_DATA
        )
        y = np.asarray(schema.encode_response(responses, len(index)), float)
        arrays.require_same_order(rows, responses)
        problem.check_response(y, row_data, index)
    except ValueError as error:
        raise ValueError(f"In history=: {error}") from None
    return History(X, y, row_data)
