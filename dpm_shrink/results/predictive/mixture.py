"""The distribution of a new response: a mixture over draws and their components.

Missing cells are treated as the model treats them. A joint model integrates them out: its weights
use the observed cells, its mean takes each component's mean of the others, and its density takes
one seeded draw of them. Otherwise, and for curves, a row is filled `FILLS` times from similar
training rows, and the draws use the fills in turn.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.models.program import MEAN
from dpm_shrink.models.stored import LogWeights
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import LARGEST_UNSCALED, Problem
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.tables.row_data import NO_ROW_DATA, RowData

from . import mass_effects
from .components import Components
from .covariates import Marginal, posterior_of
from .far_out import FarOut
from .history import History
from .raking import log_raking_factors
from .random_effects import StoredEffects, total_sd
from .responses import Likelihood
from .rows import Rows, whole_blocks
from .terms import AddedTerms, Regressions, over_fills

MOST_DRAWS = 1000
_MOST_COEFFICIENTS = 5_000_000  # over all draws and clusters, which bounds a row's time


@remembered
def predictive(posterior: Posterior, most: int = MOST_DRAWS) -> "Predictive":
    return Predictive(posterior.problem, pooled_for_prediction(posterior, most))


def pooled_for_prediction(posterior: Posterior, most: int) -> Ragged:
    """About `most` draws, or as few as 50 for a wide table with many clusters."""
    per_draw = posterior.per_draw("count").mean() * posterior.table.X.shape[1]
    return posterior.pooled(int(np.clip(_MOST_COEFFICIENTS // per_draw, 50, most)))


class Predictive:
    """Takes encoded rows and responses in the user's units, and answers in them.

    What the draws do not store of the weights is averaged over, or drawn if there is an `rng`.
    """

    def __init__(self, problem: Problem, draws: Ragged, rng: Any = None) -> None:
        model, layout = problem.model, problem.layout
        self.problem, self.response = problem, model.response
        self.components = components = Components(draws, model.weights.has_empty)
        self.drawn = Regressions(problem, components)
        self.expected = Regressions(problem, components, "expected")
        self.given = {name: components.get(name) for name in model.response.parameters}
        self.given |= mass_effects.parameters(problem.point, components)
        self.weigh = model.weights.predictive(problem.hyper.weights, layout, components, rng)
        self.terms = {k: AddedTerms(problem, draws.per_draw, k) for k in self.response.predictors}
        has_effects = any(term.by_subject for term in model.terms(MEAN))
        self.effects = StoredEffects(problem, components) if has_effects else None
        self.history: History | None = None
        self.covariates: Any = None
        if model.covariates.modelled:
            self.covariates = Marginal(layout, posterior_of(problem, components))
        # (component,) evenly spread quantiles, at which the draws take what a row does not say.
        self._quantiles = (components.draw_of * 0.6180339887498949 + 0.5) % 1

    def knowing(self, history: History) -> "Predictive":
        """A subject with a history is known by that alone, even if it was trained on."""
        informed = copy(self)
        informed.history = history if len(history.y) else None
        return informed

    def mean(self, X: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows,) over the components whose means are not far out.

        Where the mean is linear it takes the coefficients' conditional means, since horseshoe
        draws in small clusters have Cauchy tails.
        """
        mean = np.empty(len(X))
        for rows in self._blocks(X, row_data):
            weights, linear = self._weights(rows), self._linear(rows, self.response.has_units)
            if self.history:  # its effects were learnt given the coefficients as drawn
                linear = np.where(rows.informed, self._linear(rows), linear)
            values = self._far_out.replaced(self._means(rows, linear), weights, rows.row_data)
            mean[rows.where] = np.einsum("rc,rc->r", weights, values)
        return self.problem.in_units(np.minimum(mean, self.response.largest))

    def means_by_draw(
        self, X: np.ndarray, picks: np.ndarray, row_data: RowData, informing: Any, level: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(rows, draw) the mixture's mean, and that of the (rows, draw) components `picks`.

        Every subject is taken as new. `informing` is as for `_rows`. Given the code of a `level` of
        the response, the mean is of its indicator, and so is its probability.
        """
        mixed, picked, components = np.empty(picks.shape), np.empty(picks.shape), self.components
        for where in whole_blocks(row_data, np.arange(len(X)), max(self.drawn.coef.shape)):
            rows = self._rows(X, row_data, where, informing=informing)
            linear, weights = self._linear(rows), np.exp(rows.log_weights)
            if self.response.has_units and components.has_new:  # whose draws have Cauchy tails
                linear = np.where(components.is_new, self._linear(rows, True), linear)
            kept = means = self._means(rows, linear, level)
            if level is None:
                kept = self._far_out.replaced(means, weights, rows.row_data)
            mixed[where] = np.add.reduceat(weights * kept, components.first, axis=1)
            picked[where] = np.take_along_axis(means, picks[where], axis=1)
        return self.problem.in_units(mixed), self.problem.in_units(picked)

    def interval(self, X: np.ndarray, prob: float, row_data: RowData) -> np.ndarray:
        """(rows, 2) the mixture's quantiles, with equal tails."""
        bounds, tail = np.empty((len(X), 2)), (1 - prob) / 2
        for rows in self._blocks(X, row_data):
            linear = self._linear(rows) + total_sd(rows.loadings) * ndtri(self._quantiles)
            given = mass_effects.averaged(rows.given)
            bounds[rows.where] = self.response.interval(self._weights(rows), linear, given, tail)
        return self.problem.in_units(bounds)

    def log_density(self, X: np.ndarray, y: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows,) of each row by itself, and NaN where y is missing."""
        total = np.empty(len(X))
        for rows in self._blocks(X, row_data):
            sds = [total_sd(rows.loadings)] if rows.loadings else []
            alone = rows._replace(members=None, loadings=sds)
            total[rows.where] = logsumexp(self._log_joint(alone, y), axis=1)
        return np.where(np.isnan(y), np.nan, total - np.log(len(self.components.draws)))

    def log_density_by_draw(self, X: np.ndarray, y: np.ndarray, row_data: RowData) -> np.ndarray:
        """(rows, draw) the same in each draw, for rows without subjects."""
        each = (self._log_joint(rows, y) for rows in self._blocks(X, row_data))
        return np.vstack([*map(self.components.log_totals, each)])

    def sample(self, X: np.ndarray, draws: int, seed: int, row_data: RowData) -> np.ndarray:
        """(draws, rows) new responses. Each line takes all its rows from one posterior draw."""
        order_rng, pick_rng, noise_rng = np.random.default_rng(seed).spawn(3)
        sources = np.resize(order_rng.permutation(len(self.components.draws)), draws)
        samples = np.empty((draws, len(X)))
        for rows in self._blocks(X, row_data, draws):
            picks = self.components.pick(rows.log_weights, sources, pick_rng)
            samples[:, rows.where] = self._responses(rows, picks, noise_rng)
        return samples

    def membership(
        self, X: np.ndarray, y: Any, labels: np.ndarray, row_data: RowData = NO_ROW_DATA
    ) -> np.ndarray:
        """(rows, cluster + 1) given X and any y. The last column is for no cluster of `labels`."""
        shares = self.components.stands_for(labels)
        membership = np.empty((len(X), shares.shape[1]))
        for rows in self._blocks(X, row_data):
            log_weights = rows.log_weights if y is None else self._log_joint(rows, y)
            membership[rows.where] = softmax(log_weights, axis=1) @ shares
        return np.minimum(membership, 1.0)

    def _blocks(self, X: np.ndarray, row_data: RowData, width: int = 0) -> Iterator[Rows]:
        """With what training, or a history, has told of their subjects."""
        y = np.full(len(X), np.nan)
        if self.history:
            X, y, row_data = self.history.after(X, row_data)
        for where in whole_blocks(row_data, np.arange(len(X)), max(*self.drawn.coef.shape, width)):
            rows, asked = self._rows(X, row_data, where), np.isnan(y[where])
            if rows.members is not None:
                informed = rows.members.shared(1.0 * ~asked[:, None]) > 0
                rows = self._with_known_subjects(rows._replace(informed=informed))
            if not asked.all():
                rows = self._likelihood(rows, y).learnt().take(asked)
                rows = rows._replace(log_weights=self.components.normalise(rows.log_weights))
            yield rows

    def _rows(
        self, X: np.ndarray, row_data: RowData, where: Any, informing: Any = None, fill: Any = None
    ) -> Rows:
        """The block `where`, as of new subjects.

        The weights are those at the same block of `informing`, if that is given. `fill` is a design
        without gaps for all the draws to take, in place of each taking another.
        """
        X, row_data, draw_of = X[where], row_data.take(where), self.components.draw_of
        members = None if row_data.subject is None else Members(row_data.subject)
        design, missing = self._encoded(X)
        unfilled = missing & (fill is None)
        if fill is not None:
            design, missing = fill, missing & (self.covariates is not None)

        given = dict(self.given)
        for name, terms in self.terms.items():
            given[name] = terms.at_fills(X, design, unfilled)[:, draw_of] if terms else 0.0
        common = given.pop(MEAN)
        if (offset := self.problem.offset(row_data, len(X))) is not None:
            common = common + offset[:, None]
        given |= {k: v[:, None] for k, v in row_data.given().items() if k in ("trials", "censored")}
        if self._usual_precisions is not None:
            given["noise"] = given["noise"] / self._precisions(row_data.weights)

        seen = (design, missing) if informing is None else self._encoded(informing[where])
        log_weights = self._log_weights(*seen, members)
        if self._raking is not None:
            log_weights = self.components.normalise(log_weights + self._raking)
        loadings = self.effects.loadings(design) if self.effects else []
        return Rows(where, row_data, members, design, missing, log_weights, common, given, loadings)

    def _encoded(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design, and which of its cells are unknown."""
        with np.errstate(over="ignore"):
            design = self.problem.scaling.design(X)
        _require_moderate(design[:, 1:], self.problem.table.schema.features)
        return design, self.problem.missing(X)

    def _precisions(self, weights: np.ndarray | None) -> np.ndarray:
        """(rows, component) what divides the noise. A row without a weight has the usual ones."""
        given = np.nan if weights is None else weights[:, None] / self.problem.weighting.unit
        return np.where(given > 0, given, self._usual_precisions)

    @cached_property
    def _usual_precisions(self) -> Any:
        """(component,) draw by draw, those of the training rows; None unless weights are such."""
        trained = self.problem.weighting.precisions(self.problem.table.row_data.weights)
        # Wrapped round, so that they do not rise with a new subject's random intercept.
        return None if trained is None else np.quantile(trained, (7 * self._quantiles) % 1)

    def _log_weights(self, design: np.ndarray, missing: np.ndarray, members: Any) -> np.ndarray:
        """(rows, component) before any raking. A subject's rows are judged by their mean."""
        if members is None:
            log_weights = self._at(design, missing, self._weigh_in_range)
        else:
            log_weights = self._weigh_in_range(members.means(design))[members.of_row]
        if self.covariates is not None:
            log_x = self.covariates.log_density(design, missing)
            log_weights = log_weights + (log_x if members is None else members.shared(log_x))
        return self.components.normalise(log_weights) if self.components.has_new else log_weights

    def _weigh_in_range(self, design: np.ndarray) -> np.ndarray:
        held = np.clip(design, *self._range_of_means) if self.problem.members else design
        return np.broadcast_to(self.weigh(held), (len(design), len(self.components)))

    @cached_property
    def _range_of_means(self) -> tuple[np.ndarray, np.ndarray]:
        """(1 + p,) limits for the columns that vary within subjects.

        Gates saw subjects' means. For a column such as time those may hardly differ, so that the
        gates' slopes on it are mere prior, and would send an early or a late row anywhere.
        """
        members: Any = self.problem.members
        means = members.means(self.problem.design)
        free = np.where(np.append(False, members.varies(self.problem.table.X)), 0, np.inf)
        return means.min(axis=0) - free, means.max(axis=0) + free

    @cached_property
    def _raking(self) -> np.ndarray | None:
        """(component,) what the training rows' weights add to the log weights."""
        table, components = self.problem.table, self.components
        if not components.has_new or self.problem.weighting.kind not in ("sampling", "precision"):
            return None
        some = evenly(len(table.y), max(_MOST_COEFFICIENTS // len(components), 500))
        log_shares = self._log_weights(*self._encoded(table.X[some]), None)
        labels = components.per_draw["labels"][:, some]
        return log_raking_factors(components, log_shares, labels, table.row_data.weights[some])

    def _with_known_subjects(self, rows: Rows) -> Rows:
        """A subject that was trained on has each draw's cluster and effects for it."""
        trained: Any = self.problem.members
        number = np.where(rows.informed[:, 0], -1, trained.find(rows.row_data.subject))
        seen, log_weights = np.flatnonzero(number >= 0), np.array(rows.log_weights)
        labels = self.components.per_draw["labels"][:, trained.first[number[seen]]]
        log_weights[seen] = -np.inf
        log_weights[seen, self.components.of_labels(labels)] = 0.0
        added = rows.common + np.zeros(log_weights.shape)
        if self.effects:
            added[seen] += self.effects.drawn(rows.design[seen], number[seen])
        loadings = [loading * (number[:, None] < 0) for loading in rows.loadings]
        given = mass_effects.as_drawn(rows.given, self.components, number)
        return rows._replace(log_weights=log_weights, common=added, loadings=loadings, given=given)

    @cached_property
    def _far_out(self) -> FarOut:
        return FarOut(self.problem, self.components)

    def _means(self, rows: Rows, linear: np.ndarray, level: float | None = None) -> np.ndarray:
        """(rows, component) averaged over what is unknown of the random effects."""
        given = mass_effects.averaged(rows.given)
        if rows.loadings and not self.response.has_units:
            linear, given = self.response.blurred(linear, total_sd(rows.loadings) ** 2, given)
        if level is not None:
            return np.exp(self.response.log_density(np.full((1, 1), level, float), linear, given))
        return self.response.mean(linear, given)

    def _at(self, design: np.ndarray, missing: np.ndarray, function: LogWeights) -> np.ndarray:
        """(rows, component) a function of the design, with any resampled cells filled by draw."""
        if not self.problem.model.covariates.resampled:
            return function(design)
        return over_fills(self.problem, missing, self.components.draw_of, function, design)

    def _weights(self, rows: Rows) -> np.ndarray:
        """(rows, component) which sum to 1 over all the draws."""
        return np.exp(rows.log_weights) / len(self.components.draws)

    def _linear(self, rows: Rows, mean: bool = False) -> np.ndarray:
        """(rows, component) with coefficients and missing cells drawn, or both at their mean."""
        lines = self.expected if mean else self.drawn
        if self.covariates is None or not rows.missing.any():
            return self._at(rows.design, rows.missing, lines.at) + rows.common
        fill = self.covariates.mean if mean else self.covariates.drawn
        gaps = rows.missing.any(axis=0)
        filled = rows.missing[:, gaps] @ (lines.coef[:, gaps] * fill[:, gaps]).T
        return lines.at(rows.design * ~rows.missing) + filled + rows.common

    def _responses(self, rows: Rows, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(k, rows) drawn from the (rows, k) components `picks`. A subject has its first row's."""

        def picked(values: Any) -> np.ndarray:
            everywhere = np.broadcast_to(values, rows.log_weights.shape)
            return np.take_along_axis(everywhere, picks[rows.leads], axis=1)

        linear = picked(self._linear(rows))
        for loading in rows.loadings:
            linear += picked(loading) * rng.standard_normal(picks.shape)[rows.leads]
        given = {name: picked(values) for name, values in rows.given.items()}
        drawn = self.response.draw(rng, linear, mass_effects.sampled(given, rows.leads, rng))
        return self.problem.in_units(drawn).T

    def _log_joint(self, rows: Rows, y: np.ndarray) -> np.ndarray:
        """(rows, component) log weights plus the log likelihood of the responses that are there."""
        return rows.log_weights + self._likelihood(rows, y).log_totals()

    def _likelihood(self, rows: Rows, y: np.ndarray) -> Likelihood:
        with np.errstate(over="ignore"):
            values = self.problem.scaling.response(y[rows.where])
        _require_moderate(values[:, None], (self.problem.table.schema.target,))
        return Likelihood(self.problem, rows, y[rows.where], self._linear(rows))


def _require_moderate(values: np.ndarray, names: tuple[str, ...]) -> None:
    extreme = (abs(values) > LARGEST_UNSCALED).any(axis=0)
    if extreme.any():
        raise ValueError(
            f"Column {names[extreme.argmax()]!r} has a value too far from the training data to "
            "compute with. Check its units, and whether the value stands for a missing one."
        )
