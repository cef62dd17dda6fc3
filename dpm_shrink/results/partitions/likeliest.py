"""Each row's likeliest group, for a model that says how many groups there are.

The partition of least expected variation of information merges groups that overlap, however sure
the draws are that there are two: it would find one group in two crossing lines.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dpm_shrink.results.limits import evenly

from .loss import distances, size_costs
from .point import by_size

SIZEABLE = 0.02  # the share of the rows from which a component counts as a group
_VOTERS, _CANDIDATES, _ROUNDS, _SOFT_ROUNDS = 1000, 40, 2, 4
_ROWS = 2000  # on which candidates are compared


def likeliest_groups(draws: np.ndarray) -> np.ndarray:
    """From (draw, row) labels. The groups are those of a central draw with the median number."""
    draws = draws[evenly(len(draws), _VOTERS)]
    rows = np.arange(draws.shape[1])
    counts = np.array([*map(_sizeable, draws)])
    usual = draws[counts == np.quantile(counts, 0.5, method="lower")]
    candidates = usual[evenly(len(usual), _CANDIDATES)].astype(np.intp)
    few = candidates[:, evenly(len(rows), _ROWS)]
    costs = size_costs("vi", few.shape[1])
    labels = central = candidates[np.argmin([distances(one, few, costs).sum() for one in few])]
    for _ in range(_ROUNDS):
        votes = np.zeros((len(rows), labels.max() + 1))
        for draw in draws:
            votes[rows, _matched(draw, labels)[draw]] += 1
        labels = by_size(votes.argmax(axis=1))
    if _sizeable(labels) < _sizeable(central):
        return max(labels, _by_shares(usual, central), key=_sizeable)
    return labels


def _sizeable(labels: np.ndarray) -> int:
    return int(np.sum(np.bincount(labels) >= SIZEABLE * len(labels)))


def _by_shares(draws: np.ndarray, central: np.ndarray) -> np.ndarray:
    """Where groups overlap much, no one partition says which is which, but the rows' shares do."""
    shares = np.eye(central.max() + 1)[central]
    for _ in range(_SOFT_ROUNDS):
        centred, votes = shares - shares.mean(axis=0), np.zeros_like(shares)
        for draw in draws:
            member = np.eye(int(draw.max()) + 1)[draw]
            components, groups = linear_sum_assignment(member.T @ centred, maximize=True)
            votes[:, groups] += member[:, components]
        shares = votes / len(draws)
    return by_size(shares.argmax(axis=1))


def _matched(draw: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each component's group: one to one where that shares rows, else the one with most of them."""
    shape = int(draw.max()) + 1, int(labels.max()) + 1
    cells = np.ravel_multi_index((draw, labels), shape)
    shared = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    groups = shared.argmax(axis=1)
    components, own = linear_sum_assignment(shared, maximize=True)
    # A match must hold more of the group's rows than chance would give it.
    real = shared[components, own] * len(draw) > shared.sum(1)[components] * shared.sum(0)[own]
    groups[components[real]] = own[real]
    return groups
