"""Subjects' random effects, summed out or learnt from responses.

What is unknown of them is held as *loadings*: an array F for each effect, (rows, component), such
that a row's predictor gains the sum of F u, with its subject's u standard normal.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp, roots_hermitenorm, softmax

from dpm_shrink.models import triangular as tri
from dpm_shrink.models.terms.subjects import SubjectsRecord, effect_columns
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem

from .components import Components

Loadings = list[np.ndarray]
_NEWTON_STEPS = 3  # from a start at the normal approximation's mode
_NODES = {1: 9, 2: 5}  # along each axis, by the number of effects; for more it is 3
_NARROWEST = 1e-3  # a learnt sd, over the normal approximation's


class StoredEffects:
    """The covariance of the mean's random effects in some draws, and the training subjects' values.

    All is in working units.
    """

    def __init__(self, problem: Problem, components: Components) -> None:
        self._layout, self._draw_of = problem.layout, components.draw_of
        self._record = SubjectsRecord.of(components.per_draw)
        self._root = tri.entrywise(lambda entry: entry[self._draw_of], self._record.root())

    def loadings(self, design: np.ndarray) -> Loadings:
        """At a (rows, 1 + p) design, for subjects of whom nothing is known."""
        columns = [z[:, None] for z in effect_columns(self._layout, design)]
        return tri.transposed_times(self._root, columns)

    def drawn(self, design: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """(rows, component) what they add to rows of the training subjects with these numbers."""
        effects = [effect[:, numbers] for effect in self._record.effects()]
        return tri.dot(effect_columns(self._layout, design), effects).T[:, self._draw_of]


def total_sd(loadings: Loadings) -> np.ndarray:
    """Of all that the effects add to a row; 0 if there are none."""
    return np.sqrt(tri.dot(loadings, loadings))


class Integral:
    """Of each subject's likelihood over its effects, by Gauss-Hermite quadrature about the mode."""

    def __init__(
        self,
        log_likelihood: Callable[[Any], np.ndarray],
        loadings: Loadings,
        members: Members | None,
        gaps: np.ndarray,
        information: np.ndarray,
        is_normal: bool,
    ) -> None:
        """`log_likelihood` is by row, of what is added to the predictors.

        That, the `loadings`, the `gaps` and the `information` are (predictor, rows, component).
        A row's is roughly normal about its one of the `gaps`, with that `information`, or exactly
        so if it `is_normal`. Without `members`, each row is a subject.
        """
        self._log_likelihood, self._loadings, self._members = log_likelihood, loadings, members
        self._is_normal, self._factor = is_normal, self._precision_factor(information)
        self._mode = _solved(self._factor, self._scores(information * gaps))
        if not is_normal:
            self._climb()

    @cached_property
    def log_value(self) -> np.ndarray:
        """(subjects, component) the log of the integral."""
        return logsumexp(self._terms, axis=0) - np.log(tri.determinant(self._factor))

    def posterior(self) -> tuple[np.ndarray, Loadings]:
        """What the effects add to each row on average, and the loadings of the doubt that is left.

        It is the normal distribution with the posterior's mean and covariance.
        """
        shift, left = self._shift(self._mode), self._whitened()
        if self._is_normal:
            return shift, left
        shares, z = softmax(self._terms, axis=0), self._rule[0].T
        mean = np.tensordot(z, shares, 1)
        scaled = tri.lower(
            len(z),
            lambda i, j: (np.tensordot(z[i] * z[j], shares, 1) - mean[i] * mean[j]) / _NARROWEST**2,
        )
        root = tri.cholesky_plus_identity(scaled)
        root = tri.entrywise(lambda entry: _NARROWEST * self._by_row(entry), root)
        return shift + tri.dot(left, [*map(self._by_row, mean)]), tri.transposed_times(root, left)

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        """(nodes, effects) places, and the log of each one's mass over the normal density there."""
        size = len(self._loadings)
        places, masses = roots_hermitenorm(1 if self._is_normal else _NODES.get(size, 3))
        each = np.array([*product(range(len(places)), repeat=size)])
        return places[each], (np.log(masses / masses.sum()) + places**2 / 2)[each].sum(axis=1)

    @cached_property
    def _terms(self) -> np.ndarray:
        """(nodes, subjects, component) the logs of the terms of the rule."""

        def term(z: np.ndarray, log_mass: float) -> np.ndarray:
            u = self._mode + np.array(tri.solve_transposed(self._factor, z))
            return self._height(self._log_likelihood(self._shift(u)), u) + log_mass

        return np.stack([*map(term, *self._rule)])

    def _climb(self) -> None:
        """Newton's method on parabolas through three points. A step that falls is shortened."""
        width = total_sd(self._whitened())
        width = np.where(width > 1e-150, width, 1.0)
        nudges = np.eye(len(width))[..., None, None] * width  # of one predictor at a time

        def measured(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """The log posterior there, Newton's step, and each row's curvature."""
            at = self._shift(u)
            here = self._log_likelihood(at)
            below = np.stack([self._log_likelihood(at - nudge) for nudge in nudges])
            above = np.stack([self._log_likelihood(at + nudge) for nudge in nudges])
            curvature = np.maximum((2 * here - below - above) / width**2, 0.0)
            pull = self._scores((above - below) / (2 * width)) - u
            step = _solved(self._precision_factor(curvature), pull)
            return self._height(here, u), step, curvature

        height, step, curvature = measured(self._mode)
        for _ in range(_NEWTON_STEPS):
            next_height, next_step, next_curvature = measured(self._mode + step)
            rose = next_height >= height
            self._mode = np.where(rose, self._mode + step, self._mode)
            height, step = np.where(rose, next_height, height), np.where(rose, next_step, step / 3)
            curvature = np.where(self._by_row(rose), next_curvature, curvature)
        self._factor = self._precision_factor(curvature)

    def _whitened(self) -> Loadings:
        """The loadings of what the normal approximation leaves unknown."""
        return tri.solve(tri.entrywise(self._by_row, self._factor), self._loadings)

    def _height(self, by_row: np.ndarray, u: np.ndarray) -> np.ndarray:
        """(subjects, component) the log posterior of `u`, from its rows' log likelihood."""
        return self._totals(by_row) - tri.dot(u, u) / 2

    def _shift(self, u: np.ndarray) -> np.ndarray:
        return tri.dot(self._loadings, [*map(self._by_row, u)])

    def _scores(self, by_row: np.ndarray) -> np.ndarray:
        return np.stack([self._totals(sum(loading * by_row)) for loading in self._loadings])

    def _precision_factor(self, information: np.ndarray) -> tri.Matrix:
        """The Cholesky factor of I + Fᵀ diag(information) F, for each subject and component."""
        F = self._loadings
        gram = tri.lower(len(F), lambda i, j: self._totals(sum(information * F[i] * F[j])))
        return tri.cholesky_plus_identity(gram)

    def _totals(self, values: Any) -> np.ndarray:
        return values if self._members is None else self._members.totals(values)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return values if self._members is None else values[self._members.of_row]


def _solved(factor: tri.Matrix, vector: np.ndarray) -> np.ndarray:
    """x of L Lᵀ x = `vector`, L being the `factor`."""
    return np.stack(tri.solve_transposed(factor, tri.solve(factor, vector)))
