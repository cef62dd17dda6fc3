"""Which columns of a Gaussian regression have an effect, under a spike-and-slab prior.

A shrinkage prior has no exact zeros, and its chains pass an effect between near copies slowly. Here
the slopes are integrated out, and one Gibbs step moves an effect to any other column, or adds or
drops one. SuSiE (Wang, Sarkar, Carbonetto and Stephens 2020) makes the same move, variationally.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

Subset = tuple[int, ...]
SLAB = 0.2  # an effect's prior variance, as a share of the response's. It is SuSiE's default
FURTHER = 0.8  # the prior probability of k + 1 effects over that of k
PURITY = 0.5  # the least correlation, in size, between two members of a set. SuSiE's too
# A clear slope that no column rivals needs only this share of the subsets. That is enough to keep
# out what is clear by chance among many columns, under a prior that does not shrink.
PLAUSIBLE = 0.2
MOST_MEMBERS = 20  # a longer list is no shortlist
_LEAST_RIDGE = 1e-10  # keeps exact copies solvable where there is next to no noise
_LARGE = 3.0  # standard errors, were its column the only one: a slope that a chain starts with
_WARMUP = 5  # steps for each such slope, and for ten more


class Regression:
    """Of `y` on the (rows, p) `X` and an `intercept` column, all in units of the fit's noise.

    The noise's variance is then 1, or more if a subset leaves more unexplained. `rows` is how many
    observations they are worth.
    """

    def __init__(self, y: np.ndarray, intercept: np.ndarray, X: np.ndarray, rows: float) -> None:
        X, self.lengths = unit_columns(X, intercept)
        self._correlations = cache(lambda column: X[:, column] @ X)
        direction, length = unit_columns(y[:, None], intercept)
        self.rows, self.total = max(rows, 1.0), length[0] ** 2
        self.products = length[0] * direction[:, 0] @ X
        self.ridge = max(1 / (SLAB * max(self.total, self.rows)), _LEAST_RIDGE)

    def chain(self, slopes: np.ndarray, steps: int, rng: Any) -> tuple[list[Subset], float]:
        """`steps` subsets, and the last one's noise. It starts from the large ones of `slopes`.

        A step takes out one column or none, at random, and puts in one or none by its posterior.
        """
        sizes = abs(slopes[: len(self.lengths)]) * self.lengths
        largest = np.argsort(-sizes)[: int(self.rows / 2)]
        subset, found = tuple(sorted(largest[sizes[largest] > _LARGE].tolist())), []
        solved = lru_cache(16)(self._solved)
        for first, second in rng.random((steps + _WARMUP * (len(subset) + 10), 2)).tolist():
            out = int(first * (len(subset) + 1))
            totals = solved(subset)[1](out)
            new = int(totals.searchsorted(second * totals[-1], side="right"))
            subset = subset[:out] + subset[out + 1 :]
            subset = subset if new == len(sizes) else tuple(sorted((*subset, new)))
            found.append(subset)
        return found[-steps:], solved(subset)[0] / self.rows

    def _solved(self, subset: Subset) -> tuple[float, Callable[[int], np.ndarray]]:
        """A subset's residual sum of squares, and the weights of the steps from it."""
        columns, p = list(subset), len(self.lengths)
        gram = np.reshape([*map(self._correlations, subset)], (len(subset), p))
        inverse = np.linalg.inv(gram[:, columns] + self.ridge * np.eye(len(subset)))
        # Ridge regressions on the subset: y's (k,) slopes, and every column's (k, p).
        slopes, on_subset = inverse @ self.products[columns], inverse @ gram
        # Their residuals' products: y's with y's, and each column's with y's and with themselves.
        yy, xy = self.total - slopes @ self.products[columns], self.products - slopes @ gram
        xx = 1 + self.ridge - np.einsum("kp,kp->p", gram, on_subset)

        @cache
        def totals(out: int) -> np.ndarray:
            """(p + 1,) the running total of the weights of putting in each column, or none."""
            free, size = self.lengths > 0, len(subset) - (out < len(subset))
            free[columns[:out] + columns[out + 1 :]] = False
            of_y = of_x = 0.0  # what taking a column out gives back to the residuals
            if out < len(subset):
                root = inverse[out, out] ** 0.5
                of_y, of_x = slopes[out] / root, on_subset[out] / root
            variances = np.maximum(xx + of_x**2, self.ridge)
            left = yy + of_y**2 - np.append(free * (xy + of_x * of_y) ** 2 / variances, 0.0)
            noise = np.maximum(left / self.rows, 1.0)
            logs = -(self.rows * np.log(noise) + left / noise) / 2
            # The prior odds of one larger subset, times the odds of stepping back from it.
            odds = FURTHER * (size + 1) / (np.count_nonzero(free) or 1) * (size + 1) / (size + 2)
            priors = np.append(free * odds * np.sqrt(self.ridge / variances), 1.0)
            return np.cumsum(priors * np.exp(logs - logs.max()))

        return yy, totals


def unit_columns(X: np.ndarray, intercept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """X's columns less their part along the intercept, at length 1 or 0; and the lengths it had."""
    left = X - np.outer(intercept, intercept @ X / (intercept @ intercept or 1.0))
    lengths = np.linalg.norm(left, axis=0)
    lengths *= lengths > 1e-12 * np.linalg.norm(X, axis=0)  # what is left of a constant is rounding
    return left / np.where(lengths > 0, lengths, np.inf), lengths


def credible_sets(
    subsets: Sequence[Subset], X: np.ndarray, clear: np.ndarray, prob: float
) -> Iterator[dict[int, float]]:
    """Disjoint sets of the `unit_columns` X, each of which meets a share `prob` of the `subsets`.

    A set grows from the likeliest column that is left, by whichever correlated column meets most
    of the draws that it still misses. Each member comes with its share of the draws, and a draw
    that holds several members is divided between them. `clear` is (p,): for a slope that the fit
    calls clear, the probability of its sign, and else 0.
    """
    holds = np.zeros((len(subsets), X.shape[1]), bool, order="F")
    for draw, subset in zip(holds, subsets, strict=True):
        draw[list(subset)] = True
    left = np.count_nonzero(holds, axis=0) / len(holds)  # each one's share, until a set takes it
    for lead in np.argsort(-left, kind="stable")[: np.sum(left >= prob / MOST_MEMBERS)]:
        rivals = np.flatnonzero(abs(X[:, lead] @ X) >= PURITY)  # itself among them
        if len(rivals) == 1 and PLAUSIBLE <= left[lead] < prob <= clear[lead]:
            yield {lead: clear[lead]}
        members, met, rivals = [lead], holds[:, lead].copy(), rivals[left[rivals] > 0]
        while met.mean() < prob <= met.mean() + left[rivals].sum():
            gains = np.count_nonzero(holds[:, rivals] & ~met[:, None], axis=0)
            members.append(rivals[gains.argmax()])
            met |= holds[:, members[-1]]
            rivals = rivals[(abs(X[:, members[-1]] @ X[:, rivals]) >= PURITY) & (gains > 0)]
        if left[lead] and met.mean() >= prob and len(members) <= MOST_MEMBERS:
            left[members], inside = 0, holds[:, members][met]
            yield dict(zip(members, (1 / inside.sum(axis=1)) @ inside / len(holds), strict=True))
