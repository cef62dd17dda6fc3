"""The distribution of y given x in each draw, with each row's cluster summed out."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.tables.row_data import RowData

from .covariates import PlugIn
from .mixture import Predictive
from .responses import Likelihood
from .rows import Rows, whole_blocks
from .terms import FILLS

_MOST_DRAWS, _MOST_COEFFICIENTS = 64, 1 << 20  # taken at once, to bound memory


def pointwise(posterior: Posterior) -> np.ndarray:
    """(chain, detailed draw, row or subject) the log likelihood, in the user's units."""
    X, y, row_data = posterior.table.X, posterior.table.y, posterior.table.row_data
    return _by_draw(posterior, posterior.units, lambda some: some.log_likelihood(X, y, row_data))


def replicates(posterior: Posterior, seed: int) -> np.ndarray:
    """(chain, detailed draw, row) new responses, from the distributions behind `pointwise`."""
    X, row_data, rng = posterior.table.X, posterior.table.row_data, np.random.default_rng([seed, 1])
    return _by_draw(posterior, posterior.rows, lambda some: some.replicate(X, rng, row_data))


def _by_draw(posterior: Posterior, length: int, answer: Callable[["Conditional"], Any]) -> Any:
    """(chain, detailed draw, length) from the `answer` of a few draws at a time."""
    values = np.empty((len(posterior.draws), len(posterior.draws[0].detail), length))
    for number, chain in enumerate(posterior.draws):
        detailed, rng = chain.detailed(), np.random.default_rng(number)
        width = detailed.per_cluster["coef"].size // len(detailed)
        for some in blocks(len(detailed), width, min(_MOST_DRAWS * width, _MOST_COEFFICIENTS)):
            draws = detailed.take(np.arange(some.start, some.stop))
            values[number, some] = answer(Conditional(posterior.problem, draws, rng))
    return values


class Conditional(Predictive):
    """The predictive given all the parameters of each draw, as leave-one-out needs it.

    The weights and a joint model's covariate parameters are not stored, so they are drawn given the
    labels: the urn would count a row twice. For the same reason, every subject is taken as new.
    """

    _raking = None  # it describes the rows, and not the population that they stand for

    def __init__(self, problem: Problem, draws: Ragged, rng: np.random.Generator) -> None:
        super().__init__(problem, draws, rng)
        if self.covariates is not None:
            self.covariates = PlugIn(self.covariates, self.components.x_sizes == 0, rng)

    def log_likelihood(self, X: np.ndarray, y: np.ndarray, row_data: RowData) -> np.ndarray:
        """(draw, row or subject)"""
        values = np.empty((len(self.components.draws), _units(X, row_data).max() + 1))
        for units, log_joint, powers in self._log_joints(X, y, row_data):
            values[:, units] = self.components.log_totals(log_joint).T * powers
        return values

    def memberships(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData, labels: np.ndarray
    ) -> np.ndarray:
        """(draw, row or subject, cluster + 1) probabilities. The last is of no cluster."""
        components, shares = self.components, self.components.stands_for(labels)
        found = np.empty((len(components.draws), _units(X, row_data).max() + 1, shares.shape[1]))
        for units, log_joint, _ in self._log_joints(X, y, row_data):
            chances = np.exp(components.normalise(log_joint)).T[..., None] * shares[:, None]
            found[:, units] = np.add.reduceat(chances, components.first)
        return found

    def replicate(self, X: np.ndarray, rng: np.random.Generator, row_data: RowData) -> np.ndarray:
        """(draw, row) new responses."""
        draws = np.arange(len(self.components.draws))
        values = np.empty((len(draws), len(X)))
        for where in whole_blocks(row_data, np.arange(len(X)), max(self.drawn.coef.shape)):
            rows = self._rows(X, row_data, where)
            picks = self.components.pick(rows.log_weights, draws, rng)
            values[:, where] = self._responses(rows, picks, rng)
        return values

    def _log_joints(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Some units, (unit, component) the log of weight times likelihood, and the units' powers.

        A unit with missing cells is averaged over all its fills, in every draw.
        """
        problem, unit = self.problem, _units(X, row_data)
        reads = any(terms.reads_design for terms in self.terms.values())
        gaps = problem.missing(X).any(axis=1) & (reads or problem.model.covariates.resampled)
        gaps = np.isin(unit, unit[gaps])
        informing = None if row_data.subject is None else X  # gates saw no fills in their means
        # Whether a weight is a power of the whole mixture's density, and not of each component's.
        outside = problem.model.weighs_mixture and row_data.subject is None
        for chosen in (np.flatnonzero(~gaps), np.flatnonzero(gaps)):
            for where in whole_blocks(row_data, chosen, max(self.drawn.coef.shape)):
                fills: Any = [None]
                if gaps[where[0]]:
                    fills = problem.donors.fills(*self._encoded(X[where]), FILLS)
                powers = problem.weighting.powers(row_data.take(where).weights)
                inner, outer = (None, powers) if outside and powers is not None else (powers, 1.0)
                units, first = np.unique(unit[where], return_index=True)
                each = (self._rows(X, row_data, where, informing, fill) for fill in fills)
                logs = [self._weighted_joint(rows, y, inner)[first] for rows in each]
                yield units, logs[0] if len(logs) == 1 else logsumexp(logs, 0, 1 / FILLS), outer

    def _weighted_joint(self, rows: Rows, y: np.ndarray, powers: Any) -> np.ndarray:
        """As `_log_joint`, with `powers` on the likelihood, and unknown cells integrated out.

        That is exact for numeric cells and normal noise, and otherwise matches two moments.
        """
        if self.covariates is not None and rows.missing.any():
            moments = self.covariates.linear_moments(self.drawn.coef, rows.design, rows.missing)
            linear, given = self.response.blurred(*moments, rows.given)
            linear, rows = linear + rows.common, rows._replace(given=given)
        else:
            linear = self._linear(rows)
        likelihood = Likelihood(self.problem, rows, y[rows.where], linear, powers)
        return rows.log_weights + likelihood.log_totals()


def _units(X: np.ndarray, row_data: RowData) -> np.ndarray:
    """(rows,) each one's number, or its subject's."""
    return np.arange(len(X)) if row_data.subject is None else Members(row_data.subject).of_row
