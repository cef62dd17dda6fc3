"""Measures of whether chains sample the same distribution, of parameters and of partitions."""

from itertools import pairwise

import numpy as np

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.partitions.loss import distances, distinct_partitions, size_costs

# Two sets of partitions differ if the mean distance between them exceeds that within them by both
# of these. Merging 2 of 20 equal clusters makes 0.1 bits; the share allows for a wide posterior.
EXCESS_BITS, EXCESS_SHARE = 0.09, 0.25
# Distances cost time in proportion to the rows, and to the square of the draws of each chain.
_MOST_ROWS, _MOST_DRAWS = 1000, 20


def chains_or_halves(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) as given, except that a lone chain's two halves become two chains."""
    half = draws.shape[1] // 2
    return draws if len(draws) > 1 else np.concatenate([draws[:, :half], draws[:, -half:]])


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's rank-normalised split R-hat and bulk ESS, of (chain, draw, quantity) draws."""
    from arviz_stats.base import array_stats

    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = array_stats.rhat(chains_or_halves(draws), chain_axis=0, draw_axis=1)
        return rhat, array_stats.ess(draws, chain_axis=0, draw_axis=1)


def distance_matrix(partitions: np.ndarray) -> np.ndarray:
    """(draw, draw) the variation of information, in bits, between (draw, row) partitions.

    A long table's is estimated from a sample of its rows.
    """
    rows = np.random.default_rng(0).permutation(partitions.shape[1])[:_MOST_ROWS]
    distinct, which = distinct_partitions(partitions[:, rows])
    lower, costs = np.zeros((len(distinct), len(distinct))), size_costs("vi", len(rows))
    for last in range(1, len(distinct)):
        lower[last, :last] = distances(distinct[last], distinct[:last], costs)
    return np.maximum(lower + lower.T, 0)[np.ix_(which, which)]


def separation(matrix: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Above 1 if two sets of draws, given as positions in a `distance_matrix`, differ.

    It is the mean distance between the sets less that within them, over the excess that is allowed.
    The two means are equal if the sets come from one distribution, however wide that is.
    """
    within = 0.0
    for members in (first, second):
        pairs = max(len(members) * (len(members) - 1), 1)
        within += matrix[np.ix_(members, members)].sum() / pairs / 2
    between = matrix[np.ix_(first, second)].mean()
    return (between - within) / max(EXCESS_BITS, EXCESS_SHARE * within)


def partitions_differ(partitions: np.ndarray) -> bool:
    """Whether any chain of (chain, draw, row) partitions differs from the next."""
    chains = chains_or_halves(partitions)
    chains = chains[:, evenly(chains.shape[1], _MOST_DRAWS)]
    halves = np.arange(2 * chains.shape[1]).reshape(2, -1)
    return any(separation(distance_matrix(np.vstack(two)), *halves) > 1 for two in pairwise(chains))
