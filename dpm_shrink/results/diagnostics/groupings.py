"""The few distinct partitions that the draws hold, and the groups that all of them share.

As in Balocchi and Wade's WASABI, the draws are divided into sets, and each set is summed up by one
partition. Here the sets come from Ward's clustering, and are joined until all that remain are
distinct.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.partitions.loss import distances, distinct_partitions, size_costs
from dpm_shrink.results.posterior import Posterior, remembered

from .cluster_tallies import groups_held
from .mixing import EXCESS_BITS, EXCESS_SHARE

MOST_GROUPINGS, MOST_DRAWS, MOST_ROWS = 6, 200, 1000
LEAST_SHARE, LEAST_DRAWS = 0.05, 3  # a rarer set joins the nearest
# Rows in both over rows in either: for two groups to be the same, and on average for a group to
# be found in single draws, which scatter its doubtful rows.
SAME, PRESENT = 0.8, 0.5


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way to group the rows.

    Attributes:
        labels: Each training row's cluster. 0 is the largest.
        share: Of the draws. It is a probability only if `crossed`.
        chains: Those that hold it.
        distance: From the first grouping, in bits of variation of information.
        crossed: Whether every chain came to this grouping at least twice, or never left it.
    """

    labels: np.ndarray
    share: float
    chains: tuple[int, ...]
    distance: float
    crossed: bool

    def __repr__(self) -> str:
        sizes = np.bincount(self.labels).tolist()
        return f"Grouping(sizes={sizes}, share={self.share:.2f}, chains={self.chains})"


class Finding(NamedTuple):
    cluster: int  # as `Posterior.labels` numbers them
    rows: np.ndarray  # the positions of its rows that every grouping keeps in it


@remembered
def groupings(posterior: Posterior) -> list[Grouping]:
    """The largest share first. If there is but one, it is the point partition."""
    chains, whole = posterior.shape[0], posterior.by_unit(posterior.labels)
    draws = posterior.by_unit(posterior.partitions(MOST_DRAWS))
    sets = _distinct_sets(posterior, draws) if posterior.is_mixture else []
    if len(sets) < 2:
        return [
            Grouping(posterior.labels, 1.0, tuple(range(chains)), 0.0, not posterior.approximate)
        ]
    sets.sort(key=lambda found: -len(found[0]))
    # Where the point partition is one of them, it stands for it, so that the clusters' numbers do.
    each = [whole if _same(posterior, labels, whole) else labels for _, labels in sets]
    apart = distances(each[0], np.array(each), size_costs("vi", posterior.units))
    found = []
    for (members, _), labels, distance in zip(sets, each, apart, strict=True):
        inside = np.isin(np.arange(len(draws)), members).reshape(chains, -1)
        visits = np.count_nonzero(np.diff(1 * inside, prepend=0) > 0, axis=1)
        crossed = bool(visits.min() >= 2) and not posterior.approximate
        held = tuple(np.flatnonzero(visits).tolist())
        found.append(
            Grouping(posterior.by_row(labels), float(inside.mean()), held, float(distance), crossed)
        )
    return found


@remembered
def findings(posterior: Posterior) -> list[Finding]:
    """The groups of the point partition that every grouping has too, and that the draws bear out.

    Nothing is a finding while a grouping, or most of a chain, differs on whether the rows divide.
    """
    labels, groups = posterior.by_unit(posterior.labels), posterior.groups
    some = evenly(posterior.units, 10 * MOST_ROWS)
    draws = posterior.by_unit(posterior.partitions(MOST_DRAWS))
    each = [_likeness(labels[some], draw[some], groups) for draw in draws]
    shared = np.mean([likeness.max(axis=1) for likeness in each], axis=0) >= PRESENT
    # Groups that overlap scatter their rows so widely that they make no grouping of their own.
    shared &= np.all((groups_held(posterior).usual > 1) == (groups > 1))
    kept = np.ones(posterior.units, bool)
    for other in (posterior.by_unit(grouping.labels) for grouping in groupings(posterior)):
        likeness = _likeness(labels, other, groups)
        shared &= likeness.max(axis=1) >= SAME
        shared &= (groups == 1) == (posterior.count_groups(other) == 1)
        for cluster, match in enumerate(likeness.argmax(axis=1)):
            kept &= (labels != cluster) | (other == match)
    of_rows = posterior.by_row(np.where(kept, labels, -1))
    return [Finding(int(k), np.flatnonzero(of_rows == k)) for k in np.flatnonzero(shared)]


def _distinct_sets(posterior: Posterior, draws: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set's draws and partition, or nothing if all the draws are one set."""
    if len(draws) < 2 * LEAST_DRAWS:
        return []
    gaps = _distances(draws)
    tree = linkage(np.sqrt(gaps[np.triu_indices(len(gaps), 1)]), "ward")
    cut = fcluster(tree, MOST_GROUPINGS, "maxclust")
    sets = [np.flatnonzero(cut == number) for number in np.unique(cut)]
    least = max(LEAST_DRAWS, LEAST_SHARE * len(draws))
    known: dict[bytes, np.ndarray] = {}

    def partition(members: np.ndarray) -> np.ndarray:
        if (key := members.tobytes()) not in known:
            known[key] = posterior.representative(draws[members])
        return known[key]

    def spread(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
        """How much farther apart the sets' draws are than those within one, and the latter."""
        within = np.mean([gaps[np.ix_(s, s)].sum() / max(len(s) * (len(s) - 1), 1) for s in (a, b)])
        return gaps[np.ix_(a, b)].mean() - within, float(within)

    def blurred(a: np.ndarray, b: np.ndarray) -> bool:
        excess, within = spread(a, b)
        return min(len(a), len(b)) < least or excess <= max(EXCESS_BITS, EXCESS_SHARE * within)

    while len(sets) > 1:
        pairs = sorted(combinations(sets, 2), key=lambda pair: spread(*pair)[0])
        joined = next((pair for pair in pairs if blurred(*pair)), None) or next(
            (pair for pair in pairs if _same(posterior, *map(partition, pair))), None
        )
        if joined is None:
            return [(members, partition(members)) for members in sets]
        sets = [s for s in sets if all(s is not one for one in joined)] + [np.union1d(*joined)]
    return []


def _distances(draws: np.ndarray) -> np.ndarray:
    """(draw, draw) the variation of information, on a sample of the rows of a long table."""
    rows = np.random.default_rng(0).permutation(draws.shape[1])[:MOST_ROWS]
    partitions, which = distinct_partitions(draws[:, rows])
    gaps, costs = np.zeros((len(partitions),) * 2), size_costs("vi", len(rows))
    for last in range(1, len(partitions)):
        gaps[last, :last] = distances(partitions[last], partitions[:last], costs)
    return np.maximum(gaps + gaps.T, 0)[np.ix_(which, which)]


def _same(posterior: Posterior, labels: np.ndarray, other: np.ndarray) -> bool:
    """Whether two partitions, each numbered by size, have the same groups but for a few rows."""
    groups = posterior.count_groups(labels)
    if groups != posterior.count_groups(other):
        return False
    return bool(np.all(_likeness(labels, other, groups).max(axis=1) >= SAME))


def _likeness(labels: np.ndarray, other: np.ndarray, groups: int) -> np.ndarray:
    """(group, cluster of `other`) rows in both over rows in either, for the first `groups`."""
    sizes, own = np.bincount(other), labels < groups
    both = np.bincount(labels[own] * len(sizes) + other[own], minlength=groups * len(sizes))
    both = both.reshape(groups, len(sizes))
    return both / np.maximum(both.sum(axis=1, keepdims=True) + sizes - both, 1)
