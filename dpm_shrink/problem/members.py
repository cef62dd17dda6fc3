"""Which rows belong to one subject."""

from collections.abc import Iterator

import numpy as np
import pandas as pd


class Members:
    """Subjects are numbered as they first appear. Rows or subjects are an array's first axis."""

    def __init__(self, labels: np.ndarray) -> None:
        self.of_row, self.names = pd.factorize(labels)  # (rows,) and (subjects,)
        self.counts = np.bincount(self.of_row)
        self.order = np.argsort(self.of_row, kind="stable")  # the rows, sorted by subject
        self.starts = np.cumsum(self.counts) - self.counts  # where each begins in `order`
        self.first = self.order[self.starts]  # each subject's first row

    def __len__(self) -> int:
        return len(self.counts)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Each label's number, or -1."""
        return pd.Index(self.names, object).get_indexer(pd.Index(labels, object))

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self.order], self.starts)

    def means(self, values: np.ndarray) -> np.ndarray:
        return (self.totals(values).T / self.counts).T

    def shared(self, values: np.ndarray) -> np.ndarray:
        """Each row's subject's mean."""
        return self.means(values)[self.of_row]

    def seen_means(self, X: np.ndarray) -> np.ndarray:
        """(subjects, p) over the cells that are not missing; NaN if all are."""
        with np.errstate(invalid="ignore"):
            return self.totals(np.nan_to_num(X)) / self.totals(1.0 * ~np.isnan(X))

    def varies(self, X: np.ndarray) -> np.ndarray:
        """(p,) whether some subject's rows differ in the column."""
        return (abs(X - self.seen_means(X)[self.of_row]) > 1e-9 * abs(X)).any(axis=0)

    def blocks(self, rows: int) -> Iterator[np.ndarray]:
        """Whole subjects in their order, about so many rows at a time."""
        ends = self.starts[np.flatnonzero(np.diff(self.starts // rows)) + 1]
        return iter(np.split(self.order, ends))
