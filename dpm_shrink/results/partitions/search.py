"""Greedy search for the partition of least expected loss.

Descents on a few of the draws start from one cluster and from several draws. The best of them then
goes on with many draws. Each step moves rows, or else merges two clusters.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from dpm_shrink.results.limits import evenly

from .loss import distinct_partitions, size_costs

# These bound the time. On a very long table the search may stop short of a local optimum.
FEW_LABELS, MANY_LABELS = 100_000, 2_000_000  # draws × rows, for the starts and the last descent
FEW_DRAWS, MANY_DRAWS = 32, 100  # at least, or doubtful rows would be assigned by chance
MOST_STARTS, STEPS = 8, 50
MOST_NEW_CLUSTERS = 50  # Binder's loss would give every doubtful row a cluster
ROUNDING = 1e-12  # a smaller gain is none


def search(draws: np.ndarray, loss: str) -> np.ndarray:
    """(row,) labels, from (draw, row) sampled ones."""
    few = ExpectedLoss(draws, loss, max(FEW_LABELS // draws.shape[1], FEW_DRAWS))
    count = int(np.clip(MANY_LABELS // few.cells.size, 1, MOST_STARTS))
    starts = few.partitions[evenly(len(few.partitions), count)]
    best = min(map(few.descend, [np.zeros_like(starts[0]), *starts]), key=few.of)
    return ExpectedLoss(draws, loss, max(MANY_LABELS // len(best), MANY_DRAWS)).descend(best)


class ExpectedLoss:
    """The mean loss over evenly spaced draws, less a constant.

    A *cell* is one component of one draw. The first cell holds all the rows, and so gives the
    clusters' sizes. With the (cell, cluster) `table` of shared rows, the loss is the sum of
    `weights @ f[table]`.
    """

    def __init__(self, draws: np.ndarray, loss: str, most_draws: int) -> None:
        rows = draws.shape[1]
        self.partitions, which = distinct_partitions(draws[evenly(len(draws), most_draws)])
        self.f = size_costs(loss, rows)
        labels = np.vstack([np.zeros(rows, np.intp), self.partitions])
        widths = labels.max(axis=1) + 1
        self.most_clusters = widths.max() + MOST_NEW_CLUSTERS
        self.weights = np.repeat(np.append(1, -2 * np.bincount(which) / len(which)), widths)
        self.cells = np.ascontiguousarray(labels.T + np.cumsum(widths) - widths)  # (row, draw)
        entries = np.ones(labels.size), self.cells.ravel(), np.arange(rows + 1) * len(labels)
        self.member = sparse.csr_array(entries)  # (row, cell)

    def table(self, labels: np.ndarray) -> np.ndarray:
        """Its last column is that of an empty cluster."""
        width = labels.max() + 2
        places = (self.cells * width + labels[:, None]).ravel()
        return np.bincount(places, minlength=len(self.weights) * width).reshape(-1, width)

    def of(self, labels: np.ndarray) -> float:
        return self._total(self.table(labels))

    def _total(self, table: np.ndarray) -> float:
        return float(np.sum(self.weights @ self.f[table]))

    def descend(self, labels: np.ndarray) -> np.ndarray:
        """Take the first proposal that lowers the loss, until none does."""
        for _ in range(STEPS):
            labels = np.unique(labels, return_inverse=True)[1]
            table = self.table(labels)
            bar = self._total(table) - ROUNDING
            better = (tried for tried in self._proposals(labels, table) if self.of(tried) < bar)
            if (found := next(better, None)) is None:
                break
            labels = found
        return labels

    def _proposals(self, labels: np.ndarray, table: np.ndarray) -> Iterator[np.ndarray]:
        f, rows, empty = self.f, np.arange(len(labels)), table.shape[1] - 1
        weights = self.weights[:, None]

        # Every row that would gain by moving alone; if they clash, the better half, and so on.
        joining = self.member @ (weights * (f[table + 1] - f[table]))
        joining[rows, labels] = np.inf
        leaving = self.member @ (weights * (f[table] - f[np.maximum(table - 1, 0)]))
        gains, targets = leaving[rows, labels] - joining.min(axis=1), joining.argmin(axis=1)
        movers = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > ROUNDING)]
        opening = movers[targets[movers] == empty]
        targets[opening] += np.arange(len(opening))
        movers = movers[targets[movers] < self.most_clusters]
        while len(movers):
            yield np.where(np.isin(rows, movers), targets, labels)
            movers = movers[: len(movers) // 2]

        costs, merging = self.weights @ f[table], np.full((empty, empty), np.inf)
        for a in range(1, empty):
            merging[a, :a] = self.weights @ f[table[:, :a] + table[:, [a]]] - costs[:a] - costs[a]
        a, b = divmod(int(merging.argmin()), empty)
        yield np.where(labels == a, b, labels)
