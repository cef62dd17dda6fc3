"""What a missing cell might hold: the values of training rows that resemble its row.

Rows resemble each other if a regression on the other columns predicts the variable alike, which is
predictive mean matching (Little 1988). The response plays no part in it.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

# A cell's donors are the nearest so many rows, or that share of the rows that have the value. Fewer
# would follow the regression's noise, and more would ignore what the other columns say.
MOST_DONORS, SHARE = 64, 0.4
PREDICTORS = 8  # the columns most correlated with the variable, which keeps wide tables cheap
RIDGE = 0.05  # on their correlation matrix, which may be singular
TURNS = 3  # through a row's missing cells, as in chained equations


class _Ranking:
    """The rows that have a variable, sorted by what a ridge regression predicts of it.

    `columns` are the variable's in the design, and `known` marks the rows that have it.
    """

    def __init__(self, design: np.ndarray, known: np.ndarray, columns: np.ndarray) -> None:
        # Shuffled, so that rows with equal scores are in no order that the table's might give.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(known | ~known.any()))
        X = design[rows] - design[rows].mean(axis=0)
        spread = np.linalg.norm(X, axis=0)
        spread[spread <= 1e-9 * np.linalg.norm(design[rows], axis=0)] = np.inf
        X /= spread
        correlations = X.T @ X[:, columns]
        correlations[columns] = 0
        used = np.argsort(-abs(correlations).max(axis=1), kind="stable")[:PREDICTORS]
        self.predictors = used = used[~np.isin(used, columns)]
        gram = X[:, used].T @ X[:, used] + RIDGE * np.eye(len(used))
        fits = np.linalg.solve(gram, correlations[used])
        best = np.argmax(np.sum(fits * correlations[used], axis=0))  # of a category's dummies
        self._slopes = fits[:, best] / spread[used]
        scores = design[np.ix_(rows, used)] @ self._slopes
        self._rows, self._scores = rows[np.argsort(scores, kind="stable")], np.sort(scores)

    def donors(self, predictors: np.ndarray, places: np.ndarray) -> np.ndarray:
        """(copies, rows) training rows, for (copies, rows, predictor) values.

        The (copies, 1) `places`, from 0 to 1, say which of a row's nearest donors each copy takes.
        """
        width = min(len(self._rows), MOST_DONORS, max(10, int(SHARE * len(self._rows))))
        ends = (np.searchsorted(self._scores, predictors @ self._slopes + e) for e in (-1e-9, 1e-9))
        first = np.clip((sum(ends) - width) // 2, 0, len(self._rows) - width)
        return self._rows[first + (places * width).astype(int)]


class DonorPool:
    """`design` is filled with means where it is `absent`. `variables` lists each one's columns."""

    def __init__(
        self, design: np.ndarray, absent: np.ndarray, variables: Sequence[np.ndarray]
    ) -> None:
        self._design, self._absent, self._variables = design, absent, variables
        self._rankings: dict[int, _Ranking] = {}

    def fills(self, design: np.ndarray, missing: np.ndarray, copies: int) -> np.ndarray:
        """(copies, rows, 1 + p) the design, in which each missing cell covers its donors evenly.

        A row's missing cells start as those of any training row, and are then matched in turn on
        each other. If matched on means, cells that go together would all stay near theirs.
        """
        anyone = np.resize(np.random.default_rng(0).permutation(len(self._design)), copies)
        filled = np.where(missing, self._design[anyone, None], design)
        gaps = np.asarray(missing.any(axis=0))
        for turn, columns in product(range(TURNS), (v for v in self._variables if gaps[v].any())):
            if columns[0] not in self._rankings:
                known = ~np.asarray(self._absent[:, columns].any(axis=1))
                self._rankings[columns[0]] = _Ranking(self._design, known, columns)
            ranking = self._rankings[columns[0]]
            rows = np.flatnonzero(missing[:, columns].any(axis=1))[:, None]
            order = np.random.default_rng([columns[0], turn]).permutation(copies)[:, None]
            donors = ranking.donors(filled[:, rows, ranking.predictors], (order + 0.5) / copies)
            filled[:, rows, columns] = self._design[donors[..., None], columns]
        return filled
