"""What the common terms add to a row, beyond the slopes that each cluster's coefficients hold."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpm_shrink.models.common.basis import SIDE, WIDTH, shapes_at, term_basis
from dpm_shrink.problem.posing import Problem

FILLS = 32  # copies of a row with missing cells


class Term(NamedTuple):
    first: int  # a column of the design, or 0 for a curve
    second: int
    draws: np.ndarray  # those that hold it
    coef: np.ndarray  # (those draws, WIDTH)


class CommonEffects:
    """The curves, the pairs and the effects of being missing, in some draws."""

    READS = "count", "term_columns", "term_coef", "absent_coef"

    def __init__(self, problem: Problem, per_draw: dict[str, np.ndarray]) -> None:
        self._problem, self._count = problem, len(per_draw["count"])
        self._per_draw = {name: per_draw[name] for name in self.READS if name in per_draw}
        self._absent_coef = per_draw.get("absent_coef")
        self.terms = list(_distinct(per_draw)) if "term_coef" in per_draw else []

    def __bool__(self) -> bool:
        return bool(self.terms) or self._absent_coef is not None

    def bases(self, design: np.ndarray) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term, with its (WIDTH, rows) functions."""
        layout, used = self._problem.layout, {j for term in self.terms for j in term[:2]}
        shapes = {j: shapes_at(layout.knots[j], layout.shapes[j], design[:, j], np) for j in used}
        for term in self.terms:
            yield term, term_basis(term.first > 0, shapes[term.first], shapes[term.second], np)

    def of_terms(self, design: np.ndarray) -> np.ndarray:
        """(rows, draw) in working units."""
        total = np.zeros((self._count, len(design)))
        for term, basis in self.bases(design):
            total[term.draws] += term.coef @ basis
        return total.T

    def of_filled_terms(self, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """As `of_terms`, with each draw at the fill that `over_fills` gives it."""
        gaps = missing.any(axis=1)
        if not (self.terms and gaps.any()):
            return self.of_terms(design)
        total = np.empty((len(design), self._count))
        total[~gaps] = self.of_terms(design[~gaps])
        fills = self._problem.donors.fills(design[gaps], missing[gaps], FILLS)
        for number, (own, filled) in enumerate(zip(self._by_fill, fills, strict=False)):
            total[gaps, number::FILLS] = own.of_terms(filled)
        return total

    @cached_property
    def _by_fill(self) -> list["CommonEffects"]:
        return [
            CommonEffects(self._problem, {k: v[number::FILLS] for k, v in self._per_draw.items()})
            for number in range(min(FILLS, self._count))
        ]

    def mean_over(self, X: np.ndarray) -> np.ndarray:
        """(draw,) all that is added to some rows on average, with missing cells at their mean."""
        total = np.zeros(self._count)
        for term, basis in self.bases(self._problem.scaling.design(X)):
            total[term.draws] += term.coef @ basis.mean(axis=1)
        absent = self._problem.absent(X)
        if absent is not None and self._absent_coef is not None:
            total += self._absent_coef @ absent.mean(axis=0)
        return total

    def of_absence(self, X: np.ndarray) -> np.ndarray | float:
        absent = self._problem.absent(X)
        return 0.0 if absent is None or self._absent_coef is None else absent @ self._absent_coef.T


def _distinct(per_draw: dict[str, np.ndarray]) -> Iterator[Term]:
    """A pair is the same term in either order, and a draw may hold a term twice."""
    draw, slot = np.nonzero(per_draw["term_columns"][..., 1])
    columns, coef = per_draw["term_columns"][draw, slot], per_draw["term_coef"][draw, slot]
    turned = columns[:, 0] > columns[:, 1]
    coef[turned] = coef[turned].reshape(-1, SIDE, SIDE).mT.reshape(-1, WIDTH)
    names, which = np.unique(np.sort(columns), axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    entries = np.split(order, np.cumsum(np.bincount(which.ravel())))
    for (first, second), own in zip(names.tolist(), entries, strict=False):
        draws, starts = np.unique(draw[own], return_index=True)
        yield Term(first, second, draws, np.add.reduceat(coef[own], starts))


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
