"""Which of the components' means a prediction leaves out.

A mixture's mean can be taken over by a component of almost no weight: one outlier's own cluster, or
under a log link any regression far from its rows, whose posterior mean need not even exist. A mean
is *far out* if it is both beyond Tukey's outer fences among the row's own means, and unlike
anything that the training rows show. The wildest means of stray rows' clusters need no fences: a
few outliers that happen to lie together would otherwise take over the rows near them.
"""

from typing import Any

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import least_group

from .components import Components
from .links import shifted

FENCE = 3.0  # interquartile ranges
MOST_STRAYS = 20  # rows in a cluster; more are part of the mean, however long the table
_DRAWS = 100  # from which quartiles and stray rows are found


class FarOut:
    """In working units."""

    def __init__(self, problem: Problem, components: Components) -> None:
        table, self._link = problem.table, problem.model.response.link
        rows, some = len(table.y), evenly(len(components.draws), _DRAWS)
        sizes = components.get("size") * rows / len(problem.members or table.y)
        is_group = sizes >= min(least_group(rows), MOST_STRAYS)
        self._sampled = np.flatnonzero(np.isin(components.draw_of, some))
        self._sampled_draws = some

        seen, offset = problem.scaling.response(table.outcome), problem.offset(table.row_data, rows)
        if offset is not None:
            seen = _less(self._link, seen, offset)
        if problem.model.weights.mixes:
            grouped = is_group[components.of_labels(components.per_draw["labels"])[some]]
            seen = seen[grouped.mean(axis=0) >= 0.5] if grouped.mean() >= 0.5 else seen
        self._is_group, self._seen = is_group, (seen.min(), seen.max())

    def of_mixture(self, means: np.ndarray, weights: np.ndarray, offset: Any) -> np.ndarray:
        """(rows, component) the means, with each far-out one at the mean of its row's others."""
        excess = self._excess(means, offset)
        wild = (excess > np.ptp(self._seen)) & ~self._is_group
        return _replaced(means, weights, self._unlike(excess, self._is_group), wild, self._sampled)

    def of_picks(self, means: np.ndarray, picks: np.ndarray, offset: Any) -> np.ndarray:
        """The same for (rows, draw) means of one cluster, which may be that of stray rows."""
        unlike = self._unlike(self._excess(means, offset), self._is_group[picks])
        none = np.zeros(means.shape, bool)
        return _replaced(means, np.ones(means.shape), unlike, none, self._sampled_draws)

    def _excess(self, means: np.ndarray, offset: Any) -> np.ndarray:
        """How far each lies outside the range of the training responses."""
        plain = means if offset is None else _less(self._link, means, offset[:, None])
        return np.maximum(self._seen[0] - plain, plain - self._seen[1])

    def _unlike(self, excess: np.ndarray, is_group: np.ndarray) -> np.ndarray:
        """A group's regression may rightly reach past the responses; a few rows' is mere prior."""
        return excess > np.ptp(self._seen) * is_group


def _replaced(
    means: np.ndarray, weights: np.ndarray, unlike: np.ndarray, wild: np.ndarray, sampled: Any
) -> np.ndarray:
    """All are (rows, component), and the quartiles are of those `sampled`.

    A row that would have nothing left keeps all its means.
    """
    if not len(rows := np.flatnonzero(unlike.any(axis=1))):
        return means
    own, weights = means[rows], np.where(wild[rows], 0.0, weights[rows])
    low, high = _fences(own[:, sampled], weights[:, sampled])
    far = wild[rows] | (unlike[rows] & ((own < low) | (own > high)))
    kept = np.where(far, 0.0, weights)
    total = kept.sum(axis=1, keepdims=True)
    rest = np.sum(kept * own, axis=1, keepdims=True) / np.where(total > 0, total, 1.0)
    means = means.copy()
    means[rows] = np.where(far & (total > 0), rest, own)
    return means


def _fences(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(values, axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    places = np.column_stack([np.sum(below < q * below[:, -1:], axis=1) for q in (0.25, 0.75)])
    first, third = np.hsplit(np.take_along_axis(values, np.take_along_axis(order, places, 1), 1), 2)
    return first - FENCE * (third - first), third + FENCE * (third - first)


def _less(link: str, means: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return means if link == "other" else shifted(link, means, -offset)
