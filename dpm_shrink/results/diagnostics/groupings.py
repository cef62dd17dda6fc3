"""The few distinct partitions that the draws hold.

As in Balocchi and Wade's WASABI, the draws are divided into sets, and each set is summed up by one
partition. Here the sets come from Ward's clustering of the variation of information, and are then
joined until all that remain are common and distinct.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from dpm_shrink.results.partitions.loss import distances, size_costs
from dpm_shrink.results.posterior import Posterior, remembered

from .mixing import distance_matrix, separation

MOST_GROUPINGS, MOST_DRAWS = 6, 200  # to list, and to compare in pairs
LEAST_SHARE, LEAST_DRAWS = 0.05, 3  # a rarer set of draws is not worth listing, and joins another
SAME = 0.8  # the Jaccard index of two groups that differ only in their doubtful rows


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


@remembered
def groupings(posterior: Posterior) -> list[Grouping]:
    """The largest share first. One that has the point partition's groups has its labels too."""
    chains, exact = posterior.shape[0], not posterior.approximate
    draws = posterior.by_unit(posterior.partitions(MOST_DRAWS))
    sets = _distinct_sets(draws) if posterior.is_mixture else []
    partitions = [posterior.by_unit(posterior.labels)]
    which = np.zeros(len(draws), int)  # each draw's position in `partitions`
    for members in sets if len(sets) > 1 else []:
        partitions.append(labels := posterior.representative(draws[members]))
        which[members] = np.argmax([_same_groups(posterior, labels, p) for p in partitions])
    places, counts = np.unique(which, return_counts=True)
    if len(places) == 1:
        return [Grouping(posterior.labels, 1.0, tuple(range(chains)), 0.0, exact)]
    places = places[np.argsort(-counts, kind="stable")]
    kept = np.array(partitions)[places]
    apart = distances(kept[0], kept, size_costs("vi", posterior.units)).tolist()
    found = []
    for place, labels, distance in zip(places, kept, apart, strict=True):
        inside = (which == place).reshape(chains, -1)
        visits = np.count_nonzero(np.diff(1 * inside, prepend=0) > 0, axis=1)
        held, crossed = tuple(np.flatnonzero(visits).tolist()), exact and bool(visits.min() >= 2)
        share = float(inside.mean())
        found.append(Grouping(posterior.by_row(labels), share, held, distance, crossed))
    return found


def _distinct_sets(draws: np.ndarray) -> list[np.ndarray]:
    """Divide (draw, unit) partitions into sets, each given by its draws' positions."""
    if len(draws) < 2 * LEAST_DRAWS:
        return []
    matrix, least = distance_matrix(draws), max(LEAST_DRAWS, LEAST_SHARE * len(draws))
    cut = fcluster(linkage(squareform(matrix**0.5), "ward"), MOST_GROUPINGS, "maxclust")
    sets = [np.flatnonzero(cut == number) for number in np.unique(cut)]
    while True:
        for a, b in sorted(combinations(sets, 2), key=lambda pair: separation(matrix, *pair)):
            if min(len(a), len(b)) < least or separation(matrix, a, b) <= 1:
                sets = [s for s in sets if s is not a and s is not b] + [np.union1d(a, b)]
                break
        else:
            return sets


def _same_groups(posterior: Posterior, labels: np.ndarray, other: np.ndarray) -> bool:
    """Whether two partitions, each numbered by size, have the same groups but for a few rows."""
    groups = posterior.count_groups(labels)
    both = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(both, (labels, other), 1)
    jaccard = both / np.maximum(both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both, 1)
    return groups == posterior.count_groups(other) and all(jaccard[:groups].max(axis=1) >= SAME)
