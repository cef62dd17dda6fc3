"""Which of a draw's groups is which, where their number is fixed.

Each draw's groups are matched one to one with the classes, so as to agree best with the rows' mean
memberships, and those are then averaged anew (Stephens 2000, JRSS B 62).
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dpm_shrink.results.limits import blocks

_ROUNDS, _FIRST_DRAWS = 4, 20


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
