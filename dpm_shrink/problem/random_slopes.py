"""Which features have random slopes: those that were named, or those that the table suggests."""

import numpy as np

from dpm_shrink.support.messages import listing, quote
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import DETECTED

from .members import Members
from .naming import feature_positions
from .settings import Settings

MOST_SLOPES = 4  # the quadrature over a subject's effects grows exponentially with their number
MOST_DETECTED = 2  # which that quadrature handles quickly
_ROWS = 20_000  # on which they are chosen


def random_slopes(settings: Settings, table: Table) -> tuple[str, ...] | None:
    """Their features' names. None if there was no choice to make."""
    asked, subject, features = settings.random, table.row_data.subject, table.schema.features
    if asked == DETECTED:
        if subject is None or not settings.subject_intercept:
            return None
        return tuple(features[column] for column in _detected(table, settings.read_as))
    if not asked:
        return None if asked is None else ()
    if subject is None:
        raise ValueError("random= needs subject=, the column that says whose row each is.")
    columns = feature_positions(table.schema, "random", asked)
    names = tuple(features[column] for column in columns)
    if len(names) > MOST_SLOPES:
        raise ValueError(
            f"random= comes to {len(names)} slopes ({listing(names)}), and the limit is "
            f"{MOST_SLOPES}. Name fewer columns, or give a category of times as a number."
        )
    for name, varies in zip(names, Members(subject).varies(table.X[:, columns]), strict=True):
        if not varies:
            raise ValueError(
                f"random= names {quote(name)}, which has one value for each subject, so that no "
                "subject has a slope on it. Name a column that varies within subjects, like time."
            )
    return names


def _detected(table: Table, read_as: str) -> list[int]:
    """The positions of the features on which subjects' slopes differ most.

    Columns and response are centred within subjects, and the common slopes are taken out. Then
    columns are chosen one at a time by the score statistic for a variance of the slopes, with each
    subject's fit on the chosen column removed before the next.
    """
    rows = next(Members(table.row_data.subject).blocks(_ROWS))
    members = Members(table.row_data.subject[rows])
    columns = np.array([j for v in table.schema.distinct_variables for j in v.columns], int)
    columns = columns[columns < len(table.schema.regressors)]
    columns = columns[members.varies(table.X[np.ix_(rows, columns)])]
    X, y = table.X[np.ix_(rows, columns)], table.outcome[rows]
    y = np.sqrt(y) if read_as == "counts" else y
    X = np.nan_to_num(X - members.seen_means(X)[members.of_row])
    X, y = (z / np.maximum(abs(z).max(axis=0), 1e-300) for z in (X, y - members.shared(y)))
    if 4 * len(columns) < len(y):
        y = y - X @ np.linalg.lstsq(X, y, rcond=1e-8)[0]

    chosen, least = [], 1e-8 * np.sum(X**2, axis=0)
    # A subject's line should leave some of its rows over, to tell the noise by.
    for _ in range(int(np.clip(len(y) // len(members) - 2, 1, MOST_DETECTED))):
        squares = members.totals(X**2)
        if not (usable := squares.sum(axis=0) > least).any():
            break
        excess = np.sum(members.totals(X * y[:, None]) ** 2 - squares * np.mean(y**2), axis=0)
        scores = excess / np.maximum(np.linalg.norm(squares, axis=0), 1e-300)
        chosen.append(best := int(np.argmax(np.where(usable, scores, -np.inf))))
        unit = X[:, best] / np.sqrt(np.maximum(squares[:, best], 1e-300))[members.of_row]
        y = y - unit * members.totals(unit * y)[members.of_row]
        X = X - unit[:, None] * members.totals(unit[:, None] * X)[members.of_row]
    return sorted(columns[chosen].tolist())
