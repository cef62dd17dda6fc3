"""The distribution of a new response: a mixture over draws and their components."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp, softmax

from ..draws import Ragged
from ..problem import LARGEST_UNSCALED, Problem
from .components import Components
from .covariates import Marginal, posterior_of
from .limits import blocks
from .posterior import Posterior, overlaps
from .quantiles import lower_quantile
from .weights import Gates, log_of, urn_masses

MOST_DRAWS = 1000
_MOST_COEFFICIENTS = 5_000_000  # over all draws and clusters


class Rows(NamedTuple):
    """A block of new rows, in working units."""

    where: slice
    design: np.ndarray
    missing: np.ndarray
    log_weights: np.ndarray  # (rows, component); each draw's weights sum to 1


def draws_to_use(posterior: Posterior) -> int:
    per_draw = posterior.per_draw("count").mean() * posterior.problem.table.X.shape[1]
    return int(np.clip(_MOST_COEFFICIENTS // per_draw, 50, MOST_DRAWS))


def log_likelihood(
    y: np.ndarray, linear: np.ndarray, variance: np.ndarray, binary: bool
) -> np.ndarray:
    """(rows, component) in working units."""
    if binary:
        return log_expit((2 * y[:, None] - 1) * linear)
    return -0.5 * ((y[:, None] - linear) ** 2 / variance + np.log(2 * np.pi * variance))


class Predictive:
    """Takes encoded rows and responses in the user's units, and answers in them."""

    def __init__(self, problem: Problem, draws: Ragged) -> None:
        self.problem, self.scaling = problem, problem.scaling
        self.binary = problem.model.response.noise_owner is None
        self.components = components = Components(draws)
        self.coef, self.noise = components.get("coef"), components.get("noise")
        self.expected = components.get("expected")
        self.gates = Gates(problem, components) if "gates" in draws.per_draw else None
        self.log_masses = np.zeros(len(components))
        if "alpha" in draws.per_draw:
            self.log_masses = log_of(urn_masses(problem, components))
        self.covariates = None
        if "x_sums" in draws.per_cluster:
            self.covariates = Marginal(problem.layout, posterior_of(problem, components))

    def mean(self, X: np.ndarray) -> np.ndarray:
        mean = np.empty(len(X))
        for rows in self._blocks(X):
            values = expit(self._linear(rows)) if self.binary else self._linear(rows, mean=True)
            mean[rows.where] = np.einsum("rc,rc->r", self._weights(rows), values)
        return np.minimum(mean, 1.0) if self.binary else self._in_units(mean)

    def interval(self, X: np.ndarray, prob: float) -> np.ndarray:
        tail = (1 - prob) / 2
        if self.binary:
            chance = self.mean(X)
            return np.column_stack([1 - chance < tail, chance > tail]).astype(float)
        bounds, sds = np.empty((len(X), 2)), np.sqrt(self.noise)
        for rows in self._blocks(X):
            weights, linear = self._weights(rows), self._linear(rows)
            bounds[rows.where, 0] = lower_quantile(weights, linear, sds, tail)
            bounds[rows.where, 1] = -lower_quantile(weights, -linear, sds, tail)
        return self._in_units(bounds)

    def log_density(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        total = np.empty(len(X))
        for rows in self._blocks(X):
            total[rows.where] = logsumexp(self._log_joint(rows, y), axis=1)
        total -= np.log(len(self.components.draws)) + np.log(self.scaling.y_scale)
        return np.where(np.isnan(y), np.nan, total)

    def sample(self, X: np.ndarray, draws: int, seed: int) -> np.ndarray:
        """Each sample takes all its rows from one posterior draw."""
        components, available = self.components, len(self.components.draws)
        order_rng, pick_rng, noise_rng = np.random.default_rng(seed).spawn(3)
        source = np.resize(order_rng.permutation(available), draws)
        first = components.first[source]
        last = first + components.counts[source] - 1
        samples = np.empty((draws, len(X)))
        for rows in self._blocks(X, width=draws):
            shape = len(rows.design), draws
            edges = np.cumsum(np.exp(rows.log_weights), axis=1)  # draw d spans (d, d + 1)
            spots = source + pick_rng.random(shape)
            picks = np.clip(list(map(np.searchsorted, edges, spots)), first, last)
            linear = np.take_along_axis(self._linear(rows), picks, axis=1)
            if self.binary:
                values = noise_rng.random(shape) < expit(linear)
            else:
                noise = np.sqrt(self.noise[picks]) * noise_rng.standard_normal(shape)
                values = self._in_units(linear + noise)
            samples[:, rows.where] = values.T
        return samples

    def membership(self, X: np.ndarray, y: np.ndarray | None, labels: np.ndarray) -> np.ndarray:
        """(rows, cluster + 1) the cluster of a training row picked from the new row's component.

        So the pieces of a split cluster all count for it, and a merged component is shared by
        size. The last column is for a component without rows.
        """
        draws, clusters = self.components.draws, int(labels.max()) + 1
        shared = overlaps(draws, draws.per_draw["labels"], labels, clusters + 1)
        shares = self.components.arrange(shared)
        shares[:, -1] = ~shares.any(axis=1)
        shares /= shares.sum(axis=1, keepdims=True)
        membership = np.empty((len(X), clusters + 1))
        for rows in self._blocks(X):
            log_weights = rows.log_weights if y is None else self._log_joint(rows, y)
            membership[rows.where] = softmax(log_weights, axis=1) @ shares
        return np.minimum(membership, 1.0)

    def _blocks(self, X: np.ndarray, width: int = 0) -> Iterator[Rows]:
        for where in blocks(len(X), max(*self.coef.shape, width)):
            with np.errstate(over="ignore"):
                design, missing = self.scaling.design(X[where]), self.problem.missing(X[where])
            _require_moderate(design[:, 1:], self.problem.table.schema.features)
            log_weights = np.broadcast_to(self.log_masses, (len(design), len(self.coef)))
            if self.gates is not None:
                log_weights = self.gates.log_weights(design)
            if self.covariates is not None:
                log_weights = log_weights + self.covariates.log_density(design, missing)
            if self.components.has_new:
                log_weights = self.components.normalise(log_weights)
            yield Rows(where, design, missing, log_weights)

    def _weights(self, rows: Rows) -> np.ndarray:
        return np.exp(rows.log_weights) / len(self.components.draws)

    def _linear(self, rows: Rows, mean: bool = False) -> np.ndarray:
        """(rows, component) with coefficients and missing cells drawn, or both at their mean."""
        coef = self.expected if mean else self.coef
        if self.covariates is None or not rows.missing.any():
            return rows.design @ coef.T
        fill = self.covariates.mean if mean else self.covariates.drawn
        gaps = rows.missing.any(axis=0)
        filled = rows.missing[:, gaps] @ (coef[:, gaps] * fill[:, gaps]).T
        return (rows.design * ~rows.missing) @ coef.T + filled

    def _log_joint(self, rows: Rows, y: np.ndarray) -> np.ndarray:
        """Log weights plus the log likelihood of the responses that are present."""
        with np.errstate(over="ignore"):
            values = self.scaling.response(y[rows.where])
        _require_moderate(values[:, None], (self.problem.table.schema.target,))
        terms = log_likelihood(np.nan_to_num(values), self._linear(rows), self.noise, self.binary)
        terms[np.isnan(values)] = 0.0
        return rows.log_weights + terms

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        return self.scaling.y_centre + self.scaling.y_scale * values


def _require_moderate(values: np.ndarray, names: tuple[str, ...]) -> None:
    extreme = (abs(values) > LARGEST_UNSCALED).any(axis=0)
    if extreme.any():
        raise ValueError(
            f"Column {names[extreme.argmax()]!r} has a value too far from the training data to "
            "compute with. Check its units, and whether the value stands for a missing one."
        )
