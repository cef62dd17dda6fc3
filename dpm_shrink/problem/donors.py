"""What a missing cell might hold: the values of training rows that resemble its own.

Rows resemble each other if a regression on the other columns predicts the variable alike, which is
predictive mean matching (Little 1988). The response plays no part in it.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

MOST_DONORS, SHARE = 64, 0.4  # of the rows that have the value
PREDICTORS = 8
RIDGE = 0.05
TURNS = 3


class _Ranking(NamedTuple):
    predictors: np.ndarray
    slopes: np.ndarray
    scores: np.ndarray  # of the rows that have the value, rising
    rows: np.ndarray
    width: int

    def first_donor(self, predictors: np.ndarray) -> np.ndarray:
        """Where the donors of rows with these (..., predictor) values begin."""
        scores = predictors @ self.slopes
        ends = (np.searchsorted(self.scores, scores + e) for e in (-1e-9, 1e-9))
        return np.clip((sum(ends) - self.width) // 2, 0, len(self.rows) - self.width)


class DonorPool:
    """`design` is filled with means where it is `absent`. `variables` lists each one's columns."""

    def __init__(
        self, design: np.ndarray, absent: np.ndarray, variables: Sequence[np.ndarray]
    ) -> None:
        self._design, self._absent, self._variables = design, absent, variables
        self._rankings: dict[int, _Ranking] = {}

    def fills(self, design: np.ndarray, missing: np.ndarray, copies: int) -> np.ndarray:
        """(copies, rows, 1 + p), in which each cell's donors are covered evenly.

        A row's missing cells start as those of any training row, and are then matched in turn on
        each other. If matched on means, cells that go together would all stay near theirs.
        """
        anyone = np.resize(np.random.default_rng(0).permutation(len(self._design)), copies)
        filled = np.where(missing, self._design[anyone, None], design)
        for turn, (columns, ranking) in product(range(TURNS), self._with_gaps(missing)):
            rows = np.flatnonzero(missing[:, columns].any(axis=1))[:, None]
            order = np.random.default_rng([columns[0], turn]).permutation(copies)
            within = ((order[:, None] + 0.5) / copies * ranking.width).astype(int)
            places = ranking.first_donor(filled[:, rows, ranking.predictors]) + within
            filled[:, rows, columns] = self._design[ranking.rows[places][..., None], columns]
        return filled

    def _with_gaps(self, missing: np.ndarray) -> list[tuple[np.ndarray, _Ranking]]:
        gaps = np.asarray(missing.any(axis=0))
        found = [columns for columns in self._variables if gaps[columns].any()]
        for columns in found:
            if columns[0] not in self._rankings:
                self._rankings[columns[0]] = self._rank(columns)
        return [(columns, self._rankings[columns[0]]) for columns in found]

    def _rank(self, columns: np.ndarray) -> _Ranking:
        known = ~self._absent[:, columns].any(axis=1)
        # Shuffled, so that rows with equal scores are in no order that the table's might give.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(known | ~known.any()))
        X = self._design[rows] - self._design[rows].mean(axis=0)
        spread = np.linalg.norm(X, axis=0)
        spread = np.where(
            spread > 1e-9 * np.linalg.norm(self._design[rows], axis=0), spread, np.inf
        )
        X /= spread
        correlations = X.T @ X[:, columns]
        correlations[columns] = 0
        predictors = np.argsort(-abs(correlations).max(axis=1), kind="stable")[:PREDICTORS]
        predictors = predictors[~np.isin(predictors, columns)]
        gram = X[:, predictors].T @ X[:, predictors] + RIDGE * np.eye(len(predictors))
        fits = np.linalg.solve(gram, correlations[predictors])
        best = np.argmax(np.sum(fits * correlations[predictors], axis=0))  # of a category's dummies
        slopes = fits[:, best] / spread[predictors]
        scores = self._design[np.ix_(rows, predictors)] @ slopes
        order = np.argsort(scores, kind="stable")
        width = min(len(rows), MOST_DONORS, max(10, int(SHARE * len(rows))))
        return _Ranking(predictors, slopes, scores[order], rows[order], width)
