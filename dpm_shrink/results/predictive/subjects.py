"""Rows of one subject: taken together, and with their random intercept summed out."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp, roots_hermitenorm

from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.results.limits import BLOCK, blocks
from dpm_shrink.tables.row_data import RowData

_NEWTON_STEPS, _NODES = 5, 9


def whole_blocks(row_data: RowData, rows: int, width: int) -> Iterator[tuple[Any, Members | None]]:
    """As `blocks`, but no subject is divided."""
    if row_data.subject is None or not rows:
        return ((where, None) for where in blocks(rows, width))
    each = Members(row_data.subject).blocks(max(BLOCK // width, 1))
    return ((where, Members(row_data.subject[where])) for where in each)


def seen_means(members: Members, X: np.ndarray) -> np.ndarray:
    """(subjects, p) over the cells that are not missing; NaN if all are."""
    with np.errstate(invalid="ignore"):
        return members.totals(np.nan_to_num(X)) / members.totals(1.0 * ~np.isnan(X))


def varies_within(members: Members, X: np.ndarray) -> np.ndarray:
    """(p,) whether some subject's rows differ in the column."""
    return (abs(X - seen_means(members, X)[members.of_row]) > 1e-9 * abs(X)).any(axis=0)


def with_rows(given: Given, row_data: RowData, precisions: np.ndarray | None = None) -> Given:
    """The response's parameters, with those that go by row. `precisions` divide the noise."""
    if precisions is not None:
        given = {**given, "noise": given["noise"] / precisions}
    own = {name: getattr(row_data, name) for name in ("trials", "censored")}
    return {**given, **{name: v[:, None] for name, v in own.items() if v is not None}}


def spread_shares(count: int) -> np.ndarray:
    """Evenly spaced between 0 and 1, in an order in which any run of them is even too."""
    return (np.arange(count) * 0.6180339887498949 + 0.5) % 1


def over_intercept(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    sd: np.ndarray,
    guess: np.ndarray,
    is_normal: bool,
) -> np.ndarray:
    """(subjects, component) the log of the likelihood's mean over a normal intercept.

    By Gauss-Hermite quadrature about the mode, which parabolas through three points find.
    """

    def height(at: np.ndarray) -> np.ndarray:
        return log_likelihood(at) - (at / sd) ** 2 / 2

    at, width = guess, np.broadcast_to(np.minimum(sd, 0.1), guess.shape)
    for _ in range(1 if is_normal else _NEWTON_STEPS):
        below, here, above = (height(at + step * width) for step in (-1, 0, 1))
        curvature = np.maximum((2 * here - below - above) / width**2, sd**-2)
        step = (above - below) / (2 * width * curvature)
        at, width = at + (step if is_normal else step.clip(-1.5, 1.5)), curvature**-0.5
    nodes, masses = roots_hermitenorm(1 if is_normal else _NODES)
    terms = [height(at + z * width) + z * z / 2 for z in nodes]
    return logsumexp(terms, 0, masses[:, None, None] / masses.sum()) + np.log(width / sd)
