"""Which of a draw's groups is which, for a model that says how many groups there are.

Each draw's groups are matched one to one with the *classes*, to agree best with the rows' mean
memberships, and those are then averaged anew (Stephens 2000, JRSS B 62). The partition of least
expected loss would not serve: it merges groups that overlap, such as two crossing lines.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dpm_shrink.results.limits import blocks

from .point import by_size

CLASS = "class"  # the name under which pooled draws hold each group's class
_ROUNDS = 4  # the matching has nearly always settled by then
_FIRST_DRAWS = 20  # they give the first memberships, being too close together to swap labels
_FLOOR = 0.02  # added to a membership, so that no one row can veto a match
_GOLDEN = 0.6180339887498949  # steps of this length cover the unit interval evenly


class Classes(NamedTuple):
    """They are numbered by how many units each is the likeliest for, and then by their shares."""

    numbers: np.ndarray  # (chain, draw, group) the class that each of a draw's groups is
    memberships: np.ndarray  # (unit, class) probabilities
    typical: np.ndarray  # (unit,) classes in proportion to those, with a unit at least in each


def find_classes(tracked: np.ndarray, detailed: np.ndarray, stride: int, groups: int) -> Classes:
    """From (chain, draw, row) labels of some rows, and (detailed draw, unit) labels of all."""
    order = _matched(np.concatenate(tracked), groups).reshape(*tracked.shape[:2], groups)
    shares = _memberships(detailed, np.concatenate(order[:, ::stride]))
    assigned = np.bincount(shares.argmax(axis=1), minlength=groups)
    ranked = np.lexsort((shares.argmax(axis=0), -shares.sum(axis=0), -assigned))
    shares = shares[:, ranked]
    spots = (np.arange(1, len(shares) + 1) * _GOLDEN % 1)[:, None]
    typical = np.sum(spots > np.cumsum(shares[:, :-1], axis=1), axis=1)
    for lacking in np.setdiff1d(np.arange(groups), typical):
        spare = np.bincount(typical, minlength=groups)[typical] > 1
        typical[np.argmax(spare * (1 + shares[:, lacking]))] = lacking
    return Classes(np.argsort(order[..., ranked], axis=2).astype(np.int8), shares, typical)


def likeliest_groups(draws: np.ndarray) -> np.ndarray:
    """(row,) each row's likeliest class, from (draw, row) labels. A draw may leave some empty."""
    return by_size(_memberships(draws, _matched(draws, int(draws.max()) + 1)).argmax(axis=1))


def _matched(draws: np.ndarray, groups: int) -> np.ndarray:
    """(draw, class) the group that stands for each class, from (draw, row) labels."""
    order = np.tile(np.arange(groups), (len(draws), 1))
    shares = _memberships(draws[:_FIRST_DRAWS], order[:_FIRST_DRAWS])
    for _ in range(_ROUNDS):
        logs, before = np.float32(np.log(shares + _FLOOR)), order.copy()
        for some in blocks(*draws.shape):
            agreements = np.stack([(draws[some] == k) @ logs for k in range(groups)], axis=2)
            order[some] = [linear_sum_assignment(table, maximize=True)[1] for table in agreements]
        if np.array_equal(order, before):
            break
        shares = _memberships(draws, order)
    return order


def _memberships(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(row, class) the share of the draws in which each row is in each class."""
    by_class = order.T.astype(draws.dtype)
    return np.column_stack([np.mean(draws == group[:, None], axis=0) for group in by_class])
