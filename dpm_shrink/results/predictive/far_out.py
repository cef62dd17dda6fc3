"""Which of the components' means a prediction leaves out.

A mixture's mean can be taken over by a component of almost no weight: one outlier's cluster, or
under a log link any regression far from its rows, whose posterior mean need not even exist. For a
given row, a component's mean is *far out* if it is both

1. beyond Tukey's outer fences among that row's means, over draws and components by weight; and
2. outside the range of the training responses, per unit of any exposure and stray rows aside. A
   group's regression may rightly reach further, so for it the range is extended by its length.

The mean of a component that is no group needs no fences if it is beyond even the extended range.
A few outliers that happen to lie together would otherwise take over the rows near them.
"""

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import least_group
from dpm_shrink.tables.row_data import RowData

from .components import Components
from .links import shifted

FENCE = 3.0  # interquartile ranges
MOST_STRAYS = 20  # rows in a cluster; more are part of the mean, however long the table
_DRAWS = 100  # from which quartiles and stray rows are found


class FarOut:
    """In working units."""

    def __init__(self, problem: Problem, components: Components) -> None:
        self._problem, table = problem, problem.table
        rows, some = len(table.y), evenly(len(components.draws), _DRAWS)
        sizes = components.get("size")[components.home] * rows / len(problem.members or table.y)
        self._is_group = sizes >= min(least_group(rows), MOST_STRAYS)
        self._sampled = np.isin(components.draw_of, some)
        seen = self._per_exposure(problem.scaling.response(table.outcome)[:, None], table.row_data)
        if problem.model.weights.mixes:
            grouped = self._is_group[components.of_labels(components.per_draw["labels"])[some]]
            seen = seen[grouped.mean(axis=0) >= 0.5] if grouped.mean() >= 0.5 else seen
        self._low, self._high = seen.min(), seen.max()

    def replaced(self, means: np.ndarray, weights: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows, component) the means, with each far-out one at the mean of its row's others.

        A row that would have nothing left keeps all its means.
        """
        plain, span = self._per_exposure(means, row_data), self._high - self._low
        excess = np.maximum(self._low - plain, plain - self._high)
        unlike = excess > span * self._is_group
        rows = unlike.any(axis=1)
        wild = (excess[rows] > span) & ~self._is_group
        values, weights = means[rows], np.where(wild, 0.0, weights[rows])
        low, high = _fences(values[:, self._sampled], weights[:, self._sampled])
        far = wild | (unlike[rows] & ((values < low) | (values > high)))
        kept = np.where(far, 0.0, weights)
        total = kept.sum(axis=1, keepdims=True)
        rest = np.sum(kept * values, axis=1, keepdims=True) / np.where(total > 0, total, 1.0)
        means = means.copy()
        means[rows] = np.where(far & (total > 0), rest, values)
        return means

    def _per_exposure(self, means: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows, k) means as they would be without the rows' offsets."""
        link, offset = self._problem.model.response.link, self._problem.offset(row_data, len(means))
        return (
            means if offset is None or link == "other" else shifted(link, means, -offset[:, None])
        )


def _fences(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, 1) each, from weighted quartiles. np.quantile would loop over the rows."""
    order = np.argsort(values, axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    places = np.column_stack([np.sum(below < q * below[:, -1:], axis=1) for q in (0.25, 0.75)])
    first, third = np.hsplit(np.take_along_axis(values, np.take_along_axis(order, places, 1), 1), 2)
    return first - FENCE * (third - first), third + FENCE * (third - first)
