"""Which of the components' means a prediction leaves out.

A mixture's mean can be taken over by a component of almost no weight: one outlier's own cluster, or
under a log link any regression far from its rows, whose posterior mean need not even exist. A mean
is *far out* if it is both beyond Tukey's outer fences among the row's own means, and unlike
anything that the training rows show.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from dpm_shrink.problem.posing import Problem

from .components import Components
from .limits import evenly
from .posterior import least_group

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

        seen, offset = problem.scaling.response(table.outcome), problem.offset(table.facts, rows)
        if offset is not None:
            seen = _shifted(self._link, seen, -offset)
        if components.has_new:
            grouped = is_group[components.of_labels(components.per_draw["labels"])[some]]
            seen = seen[grouped.mean(axis=0) >= 0.5] if grouped.mean() >= 0.5 else seen
        # A group's regression may rightly reach past the responses; a few rows' is mostly prior.
        reach = np.ptp(seen) * is_group
        self._low, self._high = seen.min() - reach, seen.max() + reach

    def of_mixture(self, means: np.ndarray, weights: np.ndarray, offset: Any) -> np.ndarray:
        """(rows, component) the means, with each far-out one at the mean of its row's others."""
        return self._replaced(means, weights, offset, slice(None), self._sampled)

    def of_picks(self, means: np.ndarray, picks: np.ndarray, offset: Any) -> np.ndarray:
        """The same for (rows, draw) means of one component in each draw."""
        return self._replaced(means, np.ones(means.shape), offset, picks, self._sampled_draws)

    def _replaced(
        self, means: np.ndarray, weights: np.ndarray, offset: Any, components: Any, sampled: Any
    ) -> np.ndarray:
        plain = means if offset is None else _shifted(self._link, means, -offset[:, None])
        unlike = (plain < self._low[components]) | (plain > self._high[components])
        if not len(rows := np.flatnonzero(unlike.any(axis=1))):
            return means
        own, weights = means[rows], weights[rows]
        low, high = _fences(own[:, sampled], weights[:, sampled])
        far = unlike[rows] & ((own < low) | (own > high))
        kept = np.where(far, 0.0, weights)
        rest = np.sum(kept * own, axis=1, keepdims=True) / kept.sum(axis=1, keepdims=True)
        means = means.copy()
        means[rows] = np.where(far, rest, own)
        return means


def _fences(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(values, axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    places = np.column_stack([np.sum(below < q * below[:, -1:], axis=1) for q in (0.25, 0.75)])
    first, third = np.hsplit(np.take_along_axis(values, np.take_along_axis(order, places, 1), 1), 2)
    return first - FENCE * (third - first), third + FENCE * (third - first)


def _shifted(link: str, means: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The means that there would be with this added to the linear predictor."""
    if link == "identity":
        return means + offset
    with np.errstate(over="ignore", invalid="ignore"):
        return means * np.exp(offset) if link == "log" else expit(logit(means) + offset)
