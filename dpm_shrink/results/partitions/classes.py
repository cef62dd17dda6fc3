"""Which of a draw's groups is which, where their number is fixed.

Each draw's groups are matched one to one with the classes, so as to agree best with the rows' mean
memberships, and those are then averaged anew (Stephens 2000, JRSS B 62).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dpm_shrink.results.limits import blocks

CLASS = "class"  # a value per cluster in pooled draws
_ROUNDS, _FIRST_DRAWS = 4, 20
_GOLDEN = 0.6180339887498949  # steps of this length cover the unit interval evenly


class Classes(NamedTuple):
    """They are numbered by how many units each is the likeliest for, and then by their shares."""

    numbers: np.ndarray  # (chain, draw, group) the class that each of a draw's groups is
    memberships: np.ndarray  # (unit, class) probabilities
    typical: np.ndarray  # (unit,) classes in proportion to those, with a unit at least in each


def find_classes(tracked: np.ndarray, detailed: np.ndarray, stride: int, groups: int) -> Classes:
    """From (chain, draw, row) labels of some rows, and (detailed draw, unit) labels of all."""
    order = matched_classes(np.concatenate(tracked), groups).reshape(*tracked.shape[:2], groups)
    shares = memberships(detailed, np.concatenate(order[:, ::stride]))
    assigned = np.bincount(shares.argmax(axis=1), minlength=groups)
    ranked = np.lexsort((shares.argmax(axis=0), -shares.sum(axis=0), -assigned))
    shares = shares[:, ranked]
    spots = (np.arange(1, len(shares) + 1) * _GOLDEN % 1)[:, None]
    typical = np.sum(spots > np.cumsum(shares[:, :-1], axis=1), axis=1)
    for lacking in np.setdiff1d(np.arange(groups), typical):
        spare = np.bincount(typical, minlength=groups)[typical] > 1
        typical[np.argmax(spare * (1 + shares[:, lacking]))] = lacking
    return Classes(np.argsort(order[..., ranked], axis=2).astype(np.int8), shares, typical)


def matched_classes(draws: np.ndarray, groups: int) -> np.ndarray:
    """(draw, class) the group that stands for each class, from (draw, row) labels."""
    order = np.tile(np.arange(groups), (len(draws), 1))
    if groups == 1:
        return order
    shares = memberships(draws[:_FIRST_DRAWS], order[:_FIRST_DRAWS])
    for _ in range(_ROUNDS):
        logs, before = np.float32(np.log(shares + 0.02)), order.copy()
        for some in blocks(*draws.shape):
            agreements = np.stack([(draws[some] == k) @ logs for k in range(groups)], axis=2)
            order[some] = [linear_sum_assignment(own, maximize=True)[1] for own in agreements]
        if np.array_equal(order, before):
            break
        shares = memberships(draws, order)
    return order


def memberships(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(row, class) the share of the draws in which each row is in each class."""
    by_class = order.T.astype(draws.dtype)
    return np.column_stack([np.mean(draws == group[:, None], axis=0) for group in by_class])
