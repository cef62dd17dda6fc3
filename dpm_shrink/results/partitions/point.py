"""Summaries of sampled partitions, none of which depends on how a draw labels its components.

`draws` is (draw, row) labels, and `labels` is one partition of the same rows. loss.py defines the
losses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .loss import contingency, distances, distinct, distinct_partitions, size_costs
from .search import ROUNDING, search


@dataclass(frozen=True, eq=False)
class CredibleBall:
    """The smallest ball around a partition that holds a given share of the draws.

    Each bound is an array (partition, row), since several partitions can tie.
    """

    radius: float
    horizontal: np.ndarray  # the farthest draws in the ball
    upper: np.ndarray  # the farthest of those with the fewest clusters
    lower: np.ndarray  # the farthest of those with the most clusters


def point_partition(draws: np.ndarray, loss: str = "vi") -> np.ndarray:
    """(row,) the partition of least expected loss that a greedy search finds."""
    return by_size(search(draws, loss))


def by_size(labels: np.ndarray) -> np.ndarray:
    """The same partition, numbered by falling size, and equal sizes by their first row."""
    labels = pd.factorize(labels)[0]
    return np.argsort(-np.bincount(labels), kind="stable").argsort()[labels]


def coclustering(draws: np.ndarray) -> np.ndarray:
    """(row, row) the share of the draws in which two rows are together."""
    first, which = distinct(draws.T)  # rows that no draw separates are counted once
    together = np.zeros((len(first), len(first)), np.min_scalar_type(len(draws)))
    for draw in draws[:, first]:
        together += draw[:, None] == draw
    return together[np.ix_(which, which)] / len(draws)


def matching_components(labels: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(draw, cluster) the label in each draw that holds most of each cluster's rows.

    Only the clusters that `labels` has are listed. A tie goes to the component that appears first.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    renumbered = map(pd.factorize, draws)
    return np.array([names[contingency(draw, labels).argmax(axis=0)] for draw, names in renumbered])


def certainty(labels: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(row,) the share of the draws in which a row is in the component that matches its cluster."""
    return np.mean(draws == matching_components(labels, draws)[:, labels], axis=0)


def credible_ball(labels: np.ndarray, draws: np.ndarray, prob: float = 0.95) -> CredibleBall:
    """The ball around `labels` in variation of information (Wade and Ghahramani 2018)."""
    partitions, which = distinct_partitions(draws)
    distance = distances(labels, partitions, size_costs("vi", len(labels)))
    radius = float(np.quantile(distance[which], prob, method="inverted_cdf"))
    inside = distance <= radius + ROUNDING
    clusters = partitions.max(axis=1)

    def farthest(among: np.ndarray) -> np.ndarray:
        ties = among & (distance >= distance[among].max() - ROUNDING)
        return np.stack([by_size(partition) for partition in partitions[ties]])

    upper = farthest(inside & (clusters == clusters[inside].min()))
    lower = farthest(inside & (clusters == clusters[inside].max()))
    return CredibleBall(radius, farthest(inside), upper, lower)
