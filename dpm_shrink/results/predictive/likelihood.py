"""The distribution of y given x in each draw, with each row's cluster summed out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.models.covariates.independent import Conjugate
from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.tables.row_data import NO_ROW_DATA, RowData

from . import mass_effects
from .components import Components
from .covariates import Marginal, PlugIn, posterior_of
from .random_effects import Loadings, StoredEffects, sampled
from .responses import Likelihood, parameters
from .subjects import whole_blocks, with_rows
from .terms import FILLS, AddedTerms, OwnRegressions, further_terms

_DRAWS_AT_ONCE = 64
_COEFFICIENTS_AT_ONCE = 1 << 20


def pointwise(posterior: Posterior) -> np.ndarray:
    """(chain, detailed draw, row or subject) the log likelihood, in the user's units."""
    table, members = posterior.table, posterior.problem.members
    values = _blank(posterior, len(members or table.y))
    for place, conditional in _conditionals(posterior):
        values[place] = conditional.log_likelihood(table.X, table.y, table.row_data)
    return values


def replicates(posterior: Posterior, seed: int) -> np.ndarray:
    """(chain, detailed draw, row) new responses, from the distributions behind `pointwise`."""
    values, rng = _blank(posterior, posterior.rows), np.random.default_rng(seed).spawn(1)[0]
    for place, conditional in _conditionals(posterior):
        values[place] = conditional.replicate(posterior.table.X, rng, posterior.table.row_data)
    return values


def _blank(posterior: Posterior, length: int) -> np.ndarray:
    return np.empty((len(posterior.draws), len(posterior.draws[0].detail), length))


def _conditionals(posterior: Posterior) -> Iterator[tuple[tuple[int, slice], "Conditional"]]:
    for number, chain in enumerate(posterior.draws):
        detailed, rng = chain.detailed(), np.random.default_rng(number)
        per_draw = detailed.per_cluster["coef"].size // len(detailed)
        width = max(per_draw, _COEFFICIENTS_AT_ONCE // _DRAWS_AT_ONCE)
        for some in blocks(len(detailed), width, _COEFFICIENTS_AT_ONCE):
            draws = detailed.take(np.arange(some.start, some.stop))
            yield (number, some), Conditional(posterior.problem, draws, rng)


def _units(X: np.ndarray, row_data: RowData) -> np.ndarray:
    """(rows,) each one's own number, or its subject's."""
    return np.arange(len(X)) if row_data.subject is None else Members(row_data.subject).of_row


class Block(NamedTuple):
    rows: np.ndarray
    designs: list[np.ndarray]  # equally likely
    missing: np.ndarray
    row_data: RowData
    members: Members | None


class Conditional:
    """The weights and covariate parameters are not stored, so they are drawn given the labels.

    Leave-one-out needs a likelihood given parameters: the urn would count a row twice. For the same
    reason, every subject is taken as new. Answers are in the user's units.
    """

    def __init__(self, problem: Problem, draws: Ragged, rng: np.random.Generator) -> None:
        model, layout = problem.model, problem.layout
        self.problem, self.response, self.joint = problem, model.response, model.covariates.modelled
        self.components = components = Components(draws, model.weights.has_empty)
        self.own = OwnRegressions(problem, components)
        self.coef = self.own.coef
        self.given = parameters(problem, components)
        self.effects = StoredEffects.of(problem, components)
        self.weigh = model.weights.predictive(problem.hyper.weights, layout, components, rng)
        if self.joint:
            found = posterior_of(problem, components)
            self.plug_in = PlugIn(layout, found, rng)
            self.prior = Marginal(layout, Conjugate(*(part[components.is_new] for part in found)))
        self.common = AddedTerms(problem, draws.per_draw)
        self.further = further_terms(problem, draws.per_draw)

    def log_likelihood(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData = NO_ROW_DATA
    ) -> np.ndarray:
        """(draw, row or subject)"""
        values = np.empty((len(self.components.draws), _units(X, row_data).max(initial=-1) + 1))
        for units, log_joint, powers in self._log_joints(X, y, row_data):
            values[:, units] = self.components.log_totals(log_joint).T * powers
        return values

    def memberships(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData, labels: np.ndarray
    ) -> np.ndarray:
        """(draw, row or subject, cluster + 1) probabilities. The last is of no cluster."""
        components = self.components
        shares = components.stands_for(labels, bool(self.problem.fixed_groups))
        found = np.empty((len(components.draws), _units(X, row_data).max() + 1, shares.shape[1]))
        for units, log_joint, _ in self._log_joints(X, y, row_data):
            chances = np.exp(components.normalise(log_joint)).T
            found[:, units] = np.add.reduceat(
                chances[..., None] * shares[:, None], components.first
            )
        return found

    def _log_joints(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Some units, (unit, component) the log of weight times likelihood, and any powers."""
        place = _units(X, row_data)
        for block in self._blocks(X, row_data):
            rows, each = block.rows, []
            powers = self.problem.weighting.powers(block.row_data.weights)
            outer: Any = 1.0
            if self.problem.model.weighs_mixture and block.members is None and powers is not None:
                outer, powers = powers, None
            for design in block.designs:
                log_weights, linear, given = self._mixture(X[rows], design, block)
                seen = y[rows], block.row_data, linear, given, block.members, powers
                likelihood = Likelihood(self.problem, *seen)
                each.append(
                    log_weights + likelihood.log_totals(self._loadings(design), log_weights)
                )
            units = place[rows if block.members is None else rows[block.members.first]]
            yield units, each[0] if len(each) == 1 else logsumexp(each, 0, 1 / len(each)), outer

    def replicate(
        self, X: np.ndarray, rng: np.random.Generator, row_data: RowData = NO_ROW_DATA
    ) -> np.ndarray:
        """(draw, row)"""
        components = self.components
        draws = np.arange(len(components.draws))
        values = np.empty((len(draws), len(X)))
        for block in self._blocks(X, row_data):
            rows, fill = block.rows, rng.integers(len(block.designs), size=len(draws))
            of_row = slice(None) if block.members is None else block.members.of_row
            for number, design in enumerate(block.designs):
                log_weights, linear, given = self._mixture(X[rows], design, block)
                picks = components.pick(log_weights, draws[fill == number], rng)
                chosen = np.arange(len(rows))[:, None], picks[of_row]
                own = {k: np.broadcast_to(v, linear.shape)[chosen] for k, v in given.items()}
                added = sampled(self._loadings(design), picks[of_row], of_row, rng)
                drawn = self.response.draw(
                    rng, linear[chosen] + added, mass_effects.sampled(own, of_row, rng)
                )
                values[np.ix_(fill == number, rows)] = drawn.T
        return self.problem.in_units(values)

    def _loadings(self, design: np.ndarray) -> Loadings:
        return self.effects.loadings(design) if self.effects else []

    def _blocks(self, X: np.ndarray, row_data: RowData) -> Iterator[Block]:
        problem, every = self.problem, np.arange(len(X))
        terms = self.common, *self.further.values()
        filled = problem.model.covariates.resampled or any(own.reads_design for own in terms)
        for where, members in whole_blocks(row_data, len(X), max(self.coef.shape)):
            rows = every[where]
            design, missing = problem.scaling.design(X[rows]), problem.missing(X[rows])
            gaps = missing.any(axis=1) & filled
            if members is not None:
                gaps = members.shared(np.array(gaps, float)) > 0
            for part, has_gaps in ((~gaps, False), (gaps, True)):
                if not part.any():
                    continue
                designs, own = [design[part]], row_data.take(rows[part])
                if has_gaps:
                    designs = list(problem.donors.fills(design[part], missing[part], FILLS))
                yield Block(
                    rows[part], designs, missing[part], own, members and Members(own.subject)
                )

    def _mixture(
        self, X: np.ndarray, design: np.ndarray, block: Block
    ) -> tuple[np.ndarray, np.ndarray, Given]:
        """Log weights by row or subject, linear predictors by row, and the other parameters."""
        linear, components = self.own.at(design), self.components
        _, _, missing, row_data, members = block
        seen = design if members is None else members.means(self.problem.scaling.design(X))
        log_weights = np.broadcast_to(self.weigh(seen), (len(seen), len(self.coef)))
        precisions = self.problem.weighting.precisions(row_data.weights)
        further = {k: v.at(X, design)[:, components.draw_of] for k, v in self.further.items()}
        given = with_rows(
            self.given | further, row_data, None if precisions is None else precisions[:, None]
        )
        if self.joint:
            log_x = self.plug_in.log_density(design, missing)
            log_x[:, components.is_new] = self.prior.log_density(design, missing)
            log_weights = log_weights + (log_x if members is None else members.means(log_x))
        if self.joint and missing.any():
            # Exact for numeric cells and a Gaussian response; otherwise it matches two moments.
            moments = self.plug_in.linear_moments(self.coef, design, missing)
            linear, given = self.response.blurred(*moments, given)
        if self.common:
            linear = linear + self.common.at(X, design)[:, components.draw_of]
        if (offset := self.problem.offset(row_data, len(X))) is not None:
            linear = linear + offset[:, None]
        return components.normalise(log_weights), linear, given
