"""A row's linear predictors: the terms that all rows share, and each component's regression."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.stored import Piece, Stored, under
from dpm_shrink.models.terms.smooth import evaluate
from dpm_shrink.problem.posing import Problem

from .components import Components

FILLS = 32  # copies of a row with missing cells, each filled from similar training rows
SMOOTH = "smooth_coef"  # the draws of a smooth term, after the prefix of its predictor
GROUP_CURVES = "group_curves"  # names both the functions in which groups differ, and their draws


class AddedTerms:
    """One predictor's common terms. `X` is in the user's units, and `design` in working units."""

    def __init__(self, problem: Problem, per_draw: Stored, predictor: str = MEAN) -> None:
        self._problem, self._count = problem, len(per_draw["count"])
        stored, self._terms = under(prefix_of(predictor), per_draw), []
        for term in problem.model.common_terms(predictor):
            record = {name: stored[name] for name in term.Record._fields if name in stored}
            if (draws := term.predictive(problem.layout, record)) is not None:
                self._terms.append(draws)
        self.reads_design = any(term.reads_design for term in self._terms)

    def __bool__(self) -> bool:
        return bool(self._terms)

    def _pieces(self, X: np.ndarray, design: np.ndarray) -> Iterator[Piece]:
        absent = self._problem.absent(X)
        return (piece for term in self._terms for piece in term.pieces(design, absent))

    def at(self, X: np.ndarray, design: np.ndarray) -> np.ndarray:
        """(rows, draw) their sum, in working units."""
        total = np.zeros((self._count, len(design)))
        for draws, coef, basis in self._pieces(X, design):
            total[draws] += coef @ basis
        return total.T

    def at_fills(self, X: np.ndarray, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """The same, with the `missing` cells filled anew for each draw."""
        draws = np.arange(self._count)
        return over_fills(self._problem, missing & self.reads_design, draws, self.at, X, design)

    def mean_over(self, rows: np.ndarray) -> np.ndarray:
        """(draw,) its mean over these training rows, with missing cells at their column's mean."""
        total, problem = np.zeros(self._count), self._problem
        for draws, coef, basis in self._pieces(problem.table.X[rows], problem.design[rows]):
            total[draws] += coef @ basis.mean(axis=1)
        return total


class Regressions:
    """What each component adds to the mean: its line, and any curves of its group alone."""

    def __init__(self, problem: Problem, components: Components, name: str = "coef") -> None:
        """`name` is "coef" for the coefficients as drawn, or "expected" for their means."""
        stored, self._problem = components.draws.per_cluster, problem
        self.coef = components.get(name if name in stored else "coef")  # (component, 1 + p)
        self._curves = components.get(GROUP_CURVES) if GROUP_CURVES in stored else None

    def at(self, design: np.ndarray) -> np.ndarray:
        """(rows, component)"""
        if self._curves is None:
            return design @ self.coef.T
        curves = basis_at(self._problem, GROUP_CURVES, design)
        return np.hstack([design, curves]) @ np.hstack([self.coef, self._curves]).T


def basis_at(problem: Problem, role: str, design: np.ndarray) -> np.ndarray:
    """(rows, function) the smooth functions of a predictor, or of `GROUP_CURVES`."""
    return evaluate(problem.layout, problem.layout.smooth.functions[role], design)


def over_fills(
    problem: Problem, missing: np.ndarray, draw_of: np.ndarray, function: Callable, *rows: Any
) -> np.ndarray:
    """(rows, k) `function(*rows)`, in which column k has the fill of draw `draw_of[k]`.

    The last of the arrays `rows` is the design, whose `missing` cells are filled.
    """
    values, gaps = np.array(function(*rows)), np.flatnonzero(missing.any(axis=1))
    if len(gaps):
        *others, design = (array[gaps] for array in rows)
        for number, filled in enumerate(problem.donors.fills(design, missing[gaps], FILLS)):
            columns = np.flatnonzero(draw_of % FILLS == number)
            values[np.ix_(gaps, columns)] = function(*others, filled)[:, columns]
    return values
