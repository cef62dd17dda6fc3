"""What the terms add to a row's predictors, beyond the line that each cluster's `coef` holds."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from dpm_shrink.models.program import MEAN, prefix_of
from dpm_shrink.models.stored import Piece, Stored, TermDraws
from dpm_shrink.models.terms.smooth import evaluate
from dpm_shrink.problem.posing import Problem

from .components import Components

FILLS = 32  # copies of a row with missing cells


def stored_names(problem: Problem, predictor: str = MEAN) -> list[str]:
    """All that `AddedTerms` may read."""
    terms, prefix = problem.model.common_terms(predictor), prefix_of(predictor)
    return ["count", *(prefix + name for term in terms for name in term.Record._fields)]


class AddedTerms:
    """One predictor's terms in some draws. `X` is in the user's units, and `design` in working."""

    def __init__(self, problem: Problem, per_draw: Stored, predictor: str = MEAN) -> None:
        self._problem, self._predictor, self._count = problem, predictor, len(per_draw["count"])
        self._stored = {n: per_draw[n] for n in stored_names(problem, predictor) if n in per_draw}
        self._terms: list[TermDraws] = []
        prefix = prefix_of(predictor)
        for term in problem.model.common_terms(predictor):
            own = {n: per_draw[prefix + n] for n in term.Record._fields if prefix + n in per_draw}
            self._terms += filter(None, [term.predictive(problem.layout, own)])
        self.reads_design = any(term.reads_design for term in self._terms)

    def __bool__(self) -> bool:
        return bool(self._terms)

    def _pieces(self, X: np.ndarray, design: np.ndarray) -> Iterator[Piece]:
        absent = self._problem.absent(X)
        return (piece for term in self._terms for piece in term.pieces(design, absent))

    def at(self, X: np.ndarray, design: np.ndarray) -> np.ndarray:
        """(rows, draw) in working units."""
        total = np.zeros((self._count, len(design)))
        for draws, coef, basis in self._pieces(X, design):
            total[draws] += coef @ basis
        return total.T

    def at_fills(self, X: np.ndarray, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """The same, with each draw at the fill that `over_fills` gives it."""
        gaps = missing.any(axis=1)
        if not (self.reads_design and gaps.any()):
            return self.at(X, design)
        total = np.empty((len(design), self._count))
        total[~gaps] = self.at(X[~gaps], design[~gaps])
        fills = self._problem.donors.fills(design[gaps], missing[gaps], FILLS)
        for number, (own, filled) in enumerate(zip(self._by_fill, fills, strict=False)):
            total[gaps, number::FILLS] = own.at(X[gaps], filled)
        return total

    @cached_property
    def _by_fill(self) -> list["AddedTerms"]:
        each = ({k: v[n::FILLS] for k, v in self._stored.items()} for n in range(FILLS))
        return [
            AddedTerms(self._problem, own, self._predictor) for own in each if len(own["count"])
        ]

    def mean_over(self, X: np.ndarray) -> np.ndarray:
        """(draw,) over some rows, with missing cells at their mean."""
        total = np.zeros(self._count)
        for draws, coef, basis in self._pieces(X, self._problem.scaling.design(X)):
            total[draws] += coef @ basis.mean(axis=1)
        return total


class OwnRegressions:
    """What each component adds to the mean: its line, and any curves of its own."""

    def __init__(self, problem: Problem, components: Components, name: str = "coef") -> None:
        stored, self._layout = components.draws.per_cluster, problem.layout
        self.coef = components.get(name if name in stored else "coef")
        self._curves = components.get("own_curves") if "own_curves" in stored else None

    def at(self, design: np.ndarray) -> np.ndarray:
        """(rows, component)"""
        if self._curves is None:
            return design @ self.coef.T
        curves = evaluate(self._layout, self._layout.smooth.functions["own_curves"], design)
        return np.hstack([design, curves]) @ np.hstack([self.coef, self._curves]).T


def further_terms(problem: Problem, per_draw: Stored) -> dict[str, AddedTerms]:
    names = problem.model.response.predictors[1:]
    return {name: AddedTerms(problem, per_draw, name) for name in names}


def over_fills(
    problem: Problem,
    design: np.ndarray,
    missing: np.ndarray,
    draw_of: np.ndarray,
    function: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """(rows, component) a function of the design, with the missing cells filled anew by draw."""
    values, gaps = np.array(function(design)), np.flatnonzero(missing.any(axis=1))
    if len(gaps):
        for number, filled in enumerate(problem.donors.fills(design[gaps], missing[gaps], FILLS)):
            own = np.flatnonzero(draw_of % FILLS == number)
            values[np.ix_(gaps, own)] = function(filled)[:, own]
    return values
