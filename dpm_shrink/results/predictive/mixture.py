"""The distribution of a new response: a mixture over draws and their components."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.models.stored import Given, LogWeights
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import LARGEST_UNSCALED, Problem
from dpm_shrink.results.limits import blocks, evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.tables.row_data import NO_ROW_DATA, RowData

from . import mass_effects
from .components import Components
from .covariates import Marginal, posterior_of
from .far_out import FarOut
from .history import History
from .raking import log_raking_factors
from .random_effects import Loadings, StoredEffects, sampled, total_sd
from .responses import Likelihood, parameters
from .subjects import spread_shares, whole_blocks, with_rows
from .terms import AddedTerms, OwnRegressions, further_terms, over_fills

MOST_DRAWS = 1000
_MOST_COEFFICIENTS = 5_000_000  # over all draws and clusters


class Rows(NamedTuple):
    """A block of new rows, in working units."""

    where: Any
    design: np.ndarray
    missing: np.ndarray
    log_weights: np.ndarray  # (rows, component); each draw's weights sum to 1
    common: np.ndarray | float  # what is added in any cluster
    offset: np.ndarray | None  # (rows,) the known part of that
    row_data: RowData
    given: Given
    members: Members | None
    loadings: Loadings  # of what is unknown of any random effects
    informed: Any = False  # (rows, 1) whether a row's subject has a history

    def alone(self) -> "Rows":
        """With nothing to tie them together."""
        return self._replace(members=None, loadings=self.loadings and [total_sd(self.loadings)])

    def take(self, kept: np.ndarray, row_data: RowData) -> "Rows":
        """Some of them, with the `row_data` that they came with."""

        def cut(values: Any) -> Any:
            return values[kept] if np.ndim(values) == 2 else values

        lacking = {*RowData._fields} - {*row_data.given()}
        return Rows(
            self.where[kept],
            self.design[kept],
            self.missing[kept],
            self.log_weights[kept],
            cut(self.common),
            None if self.offset is None else self.offset[kept],
            row_data,
            {name: cut(values) for name, values in self.given.items() if name not in lacking},
            Members(row_data.subject),
            [*map(cut, self.loadings)],
            cut(self.informed),
        )


@remembered
def predictive(posterior: Posterior) -> "Predictive":
    return Predictive(posterior.problem, pooled_for_prediction(posterior, MOST_DRAWS))


def pooled_for_prediction(posterior: Posterior, most: int) -> Ragged:
    per_draw = posterior.per_draw("count").mean() * posterior.table.X.shape[1]
    return posterior.pooled(int(np.clip(_MOST_COEFFICIENTS // per_draw, 50, most)))


class Predictive:
    """Takes encoded rows and responses in the user's units, and answers in them."""

    def __init__(self, problem: Problem, draws: Ragged) -> None:
        model = problem.model
        self.problem, self.scaling, self.response = problem, problem.scaling, model.response
        self.components = components = Components(draws, model.weights.has_empty)
        self.drawn, self.expected = (
            OwnRegressions(problem, components, name) for name in ("coef", "expected")
        )
        self.coef = self.drawn.coef
        self.given = parameters(problem, components)
        self.weigh = model.weights.predictive(
            problem.hyper.weights, problem.layout, components, None
        )
        self.common = AddedTerms(problem, draws.per_draw)
        self.further = further_terms(problem, draws.per_draw)
        self.effects = StoredEffects.of(problem, components)
        self.history: History | None = None
        self.covariates = None
        if model.covariates.modelled:
            self.covariates = Marginal(problem.layout, posterior_of(problem, components))

    def knowing(self, history: History | None) -> "Predictive":
        """A subject with a history is known by that alone, even if it was trained on."""
        if history is None or not len(history.y):
            return self
        informed = copy(self)
        informed.history = history
        return informed

    def mean(self, X: np.ndarray, row_data: RowData = NO_ROW_DATA) -> np.ndarray:
        """Over the components whose means are not far out."""
        mean = np.empty(len(X))
        for rows in self._blocks(X, row_data):
            weights, linear = self._weights(rows), self._linear(rows, self.response.has_units)
            if self.history:  # its effects were learnt given the coefficients as drawn
                linear = np.where(rows.informed, self._linear(rows), linear)
            values = self._means(rows, linear)
            values = self._far_out.of_mixture(values, weights, rows.offset)
            mean[rows.where] = np.einsum("rc,rc->r", weights, values)
        return self.problem.in_units(np.minimum(mean, self.response.largest))

    def means_by_draw(
        self,
        X: np.ndarray,
        picks: np.ndarray,
        row_data: RowData = NO_ROW_DATA,
        informing: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(rows, draw) the mixture's mean, and that of the components `picks`.

        The clusters' weights are those at the rows `informing`, if they are not X.
        """
        mixed, own, components = np.empty(picks.shape), np.empty(picks.shape), self.components
        for rows in self._blocks(X, row_data, informing=informing):
            linear, weights = self._linear(rows), np.exp(rows.log_weights)
            if self.response.has_units:  # a new cluster's coefficients have Cauchy tails
                linear = np.where(components.is_new, self._linear(rows, True), linear)
            means, picked = self._means(rows, linear), picks[rows.where]
            weighted = weights * self._far_out.of_mixture(means, weights, rows.offset)
            mixed[rows.where] = np.add.reduceat(weighted, components.first, axis=1)
            means = np.take_along_axis(means, picked, axis=1)
            own[rows.where] = self._far_out.of_picks(means, picked, rows.offset)
        return self.problem.in_units(mixed), self.problem.in_units(own)

    def interval(self, X: np.ndarray, prob: float, row_data: RowData = NO_ROW_DATA) -> np.ndarray:
        bounds, tail = np.empty((len(X), 2)), (1 - prob) / 2
        for rows in self._blocks(X, row_data):
            weights, linear = self._weights(rows), self._linear(rows)
            if rows.loadings:
                linear = linear + total_sd(rows.loadings) * ndtri(self._shares)
            given = mass_effects.averaged(rows.given)
            bounds[rows.where] = self.response.interval(weights, linear, given, tail)
        return self.problem.in_units(bounds)

    def log_density(
        self, X: np.ndarray, y: np.ndarray, row_data: RowData = NO_ROW_DATA
    ) -> np.ndarray:
        """Of each row by itself."""
        total = np.empty(len(X))
        for rows in self._blocks(X, row_data):
            total[rows.where] = logsumexp(self._log_joint(rows.alone(), y), axis=1)
        total -= np.log(len(self.components.draws))
        return np.where(np.isnan(y), np.nan, total)

    def log_density_by_draw(self, X: np.ndarray, y: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows, draw) the same in each draw."""
        found = np.empty((len(X), len(self.components.draws)))
        for rows in self._blocks(X, row_data):
            found[rows.where] = self.components.log_totals(self._log_joint(rows.alone(), y))
        return found

    def sample(
        self, X: np.ndarray, draws: int, seed: int, row_data: RowData = NO_ROW_DATA
    ) -> np.ndarray:
        """Each sample takes all its rows from one posterior draw."""
        components, available = self.components, len(self.components.draws)
        order_rng, pick_rng, noise_rng = np.random.default_rng(seed).spawn(3)
        source = np.resize(order_rng.permutation(available), draws)
        samples = np.empty((draws, len(X)))
        for rows in self._blocks(X, row_data, draws):
            leads = slice(None) if rows.members is None else rows.members.first[rows.members.of_row]
            picks = components.pick(rows.log_weights, source, pick_rng)[leads]
            linear = np.take_along_axis(self._linear(rows), picks, axis=1)
            linear += sampled(rows.loadings, picks, leads, noise_rng)
            given = {
                name: np.take_along_axis(np.broadcast_to(v, rows.log_weights.shape), picks, axis=1)
                for name, v in rows.given.items()
            }
            drawn = self.response.draw(
                noise_rng, linear, mass_effects.sampled(given, leads, noise_rng)
            )
            samples[:, rows.where] = self.problem.in_units(drawn).T
        return samples

    def membership(
        self,
        X: np.ndarray,
        y: np.ndarray | None,
        labels: np.ndarray,
        row_data: RowData = NO_ROW_DATA,
    ) -> np.ndarray:
        """(rows, cluster + 1) the last column is for components that stand for no cluster."""
        shares = self.components.stands_for(labels, bool(self.problem.fixed_groups))
        membership = np.empty((len(X), shares.shape[1]))
        for rows in self._blocks(X, row_data):
            log_weights = rows.log_weights if y is None else self._log_joint(rows, y)
            membership[rows.where] = softmax(log_weights, axis=1) @ shares
        return np.minimum(membership, 1.0)

    def _blocks(
        self, X: np.ndarray, row_data: RowData, width: int = 0, informing: np.ndarray | None = None
    ) -> Iterator[Rows]:
        asked, y = row_data, None
        if self.history:
            X, y, row_data = self.history.after(X, row_data)
        for where, members in whole_blocks(row_data, len(X), max(*self.coef.shape, width)):
            design, missing = seen = self._encoded(X[where])
            if informing is not None:
                seen = self._encoded(informing[where])
            own, added = row_data.take(where), self._added(self.common, X[where], design, missing)
            if (offset := self.problem.offset(own, len(design))) is not None:
                added = added + offset[:, None]
            further = {
                k: self._added(v, X[where], design, missing) for k, v in self.further.items()
            }
            given = with_rows(self.given | further, own, self._precisions(own.weights))
            rows = Rows(
                *(where, design, missing, self._log_weights(*seen, members), added, offset),
                *(own, given, members, self.effects.loadings(design) if self.effects else []),
            )
            if y is not None and members is not None:
                rows = rows._replace(informed=members.shared(1.0 * ~np.isnan(y[where, None])) > 0)
                rows, new = self._learnt(self._with_known_subjects(rows), y), np.isnan(y[where])
                yield rows.take(new, asked.take(where[new]))
            else:
                yield rows if members is None else self._with_known_subjects(rows)

    def _learnt(self, rows: Rows, y: np.ndarray) -> Rows:
        """With the subjects' clusters and effects as these responses leave them, draw by draw."""
        assert rows.members is not None
        likelihood = self._likelihood(rows, y)
        log_y, shift, loadings, given = likelihood.learnt(rows.loadings, rows.log_weights)
        log_weights = self.components.normalise(rows.log_weights + log_y[rows.members.of_row])
        rows = rows._replace(log_weights=log_weights, common=rows.common + shift)
        return rows._replace(loadings=loadings, given=given)

    def _encoded(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(over="ignore"):
            design = self.scaling.design(X)
        _require_moderate(design[:, 1:], self.problem.table.schema.features)
        return design, self.problem.missing(X)

    def _precisions(self, weights: np.ndarray | None) -> np.ndarray | None:
        """(rows, component) a row without a weight has, draw by draw, the training rows'."""
        if self._usual_precisions is None or weights is None:
            return self._usual_precisions
        own = weights[:, None] / self.problem.weighting.unit
        return np.where(own > 0, own, self._usual_precisions)

    @cached_property
    def _usual_precisions(self) -> np.ndarray | None:
        trained = self.problem.weighting.precisions(self.problem.table.row_data.weights)
        # Wrapped round, so that they do not rise with a new subject's random intercept.
        return None if trained is None else np.quantile(trained, (7 * self._shares) % 1)

    def _log_weights(
        self, design: np.ndarray, missing: np.ndarray, members: Members | None
    ) -> np.ndarray:
        in_sample = self._sample_log_weights(design, missing, members)
        if self._raking is None:
            return in_sample
        return self.components.normalise(in_sample + self._raking)

    @cached_property
    def _raking(self) -> np.ndarray | None:
        """(component,) what the rows' weights add to the log weights."""
        table, components = self.problem.table, self.components
        if not components.has_new or self.problem.weighting.kind not in ("sampling", "precision"):
            return None
        some = evenly(len(table.y), max(_MOST_COEFFICIENTS // len(components), 500))
        each = (table.X[some[part]] for part in blocks(len(some), max(self.coef.shape)))
        log_shares = np.vstack([self._sample_log_weights(*self._encoded(X), None) for X in each])
        labels = components.per_draw["labels"][:, some]
        return log_raking_factors(components, log_shares, labels, table.row_data.weights[some])

    def _sample_log_weights(
        self, design: np.ndarray, missing: np.ndarray, members: Members | None
    ) -> np.ndarray:
        if self.problem.members is None:
            log_weights = self._at(design, missing, self.weigh)
        elif members is None:
            log_weights = self._at(design, missing, lambda own: self.weigh(self._as_means(own)))
        else:
            means = self._as_means(members.shared(design))
            log_weights = self._at(means, np.zeros_like(missing), self.weigh)
        if self.covariates is not None:
            log_x = self.covariates.log_density(design, missing)
            log_weights = log_weights + (log_x if members is None else members.shared(log_x))
        return self.components.normalise(log_weights) if self.components.has_new else log_weights

    def _as_means(self, design: np.ndarray) -> np.ndarray:
        """Gates saw subjects' means, which for a column such as time may hardly differ at all."""
        return np.clip(design, *self._range_of_means)

    @cached_property
    def _range_of_means(self) -> tuple[np.ndarray, np.ndarray]:
        members, X = self.problem.members, self.problem.table.X
        assert members is not None
        means, varying = members.means(self.scaling.design(X)), members.varies(X)
        free = np.where(np.append(False, varying), 0, np.inf)
        return means.min(axis=0) - free, means.max(axis=0) + free

    def _with_known_subjects(self, rows: Rows) -> Rows:
        """A subject that was trained on has each draw's cluster and effects for it."""
        trained, components = self.problem.members, self.components
        assert trained is not None
        number = np.where(np.ravel(rows.informed), -1, trained.find(rows.row_data.subject))
        seen, log_weights = np.flatnonzero(number >= 0), np.array(rows.log_weights)
        labels = components.per_draw["labels"][:, trained.first[number[seen]]]
        log_weights[seen] = -np.inf
        log_weights[seen, components.of_labels(labels)] = 0.0
        added = np.array(np.broadcast_to(rows.common, log_weights.shape))
        if self.effects:
            added[seen] += self.effects.drawn(rows.design[seen], number[seen])
        loadings = [each * (number[:, None] < 0) for each in rows.loadings]
        given = mass_effects.as_drawn(rows.given, components, number)
        return rows._replace(log_weights=log_weights, common=added, loadings=loadings, given=given)

    @cached_property
    def _shares(self) -> np.ndarray:
        """(component,) the quantile at which each draw takes what a row does not say."""
        return spread_shares(len(self.components.draws))[self.components.draw_of]

    @cached_property
    def _far_out(self) -> FarOut:
        return FarOut(self.problem, self.components)

    def _means(self, rows: Rows, linear: np.ndarray) -> np.ndarray:
        given = mass_effects.averaged(rows.given)
        if rows.loadings and not self.response.has_units:
            variance = total_sd(rows.loadings) ** 2
            return self.response.mean(*self.response.blurred(linear, variance, given))
        return self.response.mean(linear, given)

    def _at(self, design: np.ndarray, missing: np.ndarray, function: LogWeights) -> np.ndarray:
        """(rows, component) at the design, in which resampled cells differ from draw to draw."""
        if self.problem.model.covariates.resampled:
            return over_fills(self.problem, design, missing, self.components.draw_of, function)
        return np.broadcast_to(function(design), (len(design), len(self.coef)))

    def _added(
        self, terms: AddedTerms, X: np.ndarray, design: np.ndarray, missing: np.ndarray
    ) -> Any:
        """(rows, component), or 0."""
        return terms.at_fills(X, design, missing)[:, self.components.draw_of] if terms else 0.0

    def _weights(self, rows: Rows) -> np.ndarray:
        return np.exp(rows.log_weights) / len(self.components.draws)

    def _linear(self, rows: Rows, mean: bool = False) -> np.ndarray:
        """(rows, component) with coefficients and missing cells drawn, or both at their mean."""
        own = self.expected if mean else self.drawn
        if self.covariates is None or not rows.missing.any():
            return self._at(rows.design, rows.missing, own.at) + rows.common
        coef = own.coef
        fill = self.covariates.mean if mean else self.covariates.drawn
        gaps = rows.missing.any(axis=0)
        filled = rows.missing[:, gaps] @ (coef[:, gaps] * fill[:, gaps]).T
        return (rows.design * ~rows.missing) @ coef.T + filled + rows.common

    def _log_joint(self, rows: Rows, y: np.ndarray) -> np.ndarray:
        """Log weights plus the log likelihood of the responses that are present."""
        of_row = slice(None) if rows.members is None else rows.members.of_row
        log_y = self._likelihood(rows, y).log_totals(rows.loadings, rows.log_weights)
        return rows.log_weights + log_y[of_row]

    def _likelihood(self, rows: Rows, y: np.ndarray) -> Likelihood:
        with np.errstate(over="ignore"):
            values = self.scaling.response(y[rows.where])
        _require_moderate(values[:, None], (self.problem.table.schema.target,))
        seen = y[rows.where], rows.row_data, self._linear(rows), rows.given, rows.members
        return Likelihood(self.problem, *seen)


def _require_moderate(values: np.ndarray, names: tuple[str, ...]) -> None:
    extreme = (abs(values) > LARGEST_UNSCALED).any(axis=0)
    if extreme.any():
        raise ValueError(
            f"Column {names[extreme.argmax()]!r} has a value too far from the training data to "
            "compute with. Check its units, and whether the value stands for a missing one."
        )
