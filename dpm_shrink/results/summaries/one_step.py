"""The one-step correction of a contrast (Yiu, Fong, Holmes and Rousseau 2023).

A prior that predicts well can bias one contrast: it shrinks the column or its confounders, or takes
rare large responses for noise. What a draw has missed is left in its residuals. So each draw gains
the contrast that a regression of those residuals on the covariates gives, under a Bayesian
bootstrap of the rows or subjects. That is one Newton step of a generalised estimating equation.

Rows are *whitened*: scaled, and decorrelated within subjects, so that the step is least squares.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.links import slope
from dpm_shrink.tables.inputs import Input

from .interventions import FEW_DRAWS, matched, means, moved_rows, representatives

REPLICATES = 4000  # of the bootstrap, which take the posterior's draws in turn
MOST_DRAWS, MOST_RESIDUALS = 1000, 4_000_000
CENSORED_COST = 10  # of a row's score, in predictions
MOST_UNITS = 4000  # further rows or subjects share a weight of the bootstrap
GRADIENT_ROWS = 2000
FREE = 1e-6  # the ridge of a column that is not to be shrunk, in rows' worth of information
# A bootstrap of m units lacks 1/m of the variance, and Student's t for them has about 2/m more.
LACKING = 3.0
# Where a few large residuals make up the variance, a sample often has too few of them. So it gains
# this much of one more.
UNSEEN = 0.75
_NUDGE = 0.01  # of a linear predictor in working units, for its derivatives


def draws_for(posterior: Posterior) -> int:
    """How many of the posterior's draws are corrected."""
    cost = CENSORED_COST if _is_censored(posterior) else 1
    return max(min(MOST_DRAWS, MOST_RESIDUALS // posterior.rows) // cost, FEW_DRAWS)


def corrections(
    posterior: Posterior, along: Input, grid: np.ndarray, strata: Sequence[np.ndarray]
) -> np.ndarray:
    """(stratum, value, replicate) for each of the `grid`'s later values against its first.

    The replicates are a whole number of passes through `draws_for` the posterior. `strata` are
    masks of rows, in each of which the column has its own effect.
    """
    table, members = posterior.table, posterior.problem.members
    scores, information = _scores(posterior)
    root = np.sqrt(information)[:, None]
    basis = _Basis(posterior, along.name, strata)
    columns, residuals = root * basis.at(table.X, np.arange(posterior.rows)), scores / root
    if whitened := _within_subjects(posterior, root, residuals.mean(axis=1, keepdims=True)):
        columns, residuals = whitened(columns), whitened(residuals)
    gradients = np.vstack([_gradients(posterior, along, grid, basis, own) for own in strata])
    influences = _influences(columns, basis.is_free, gradients)

    copies = np.ones(posterior.rows)
    if table.row_data.weights is not None and posterior.problem.weighting.kind == "repeats":
        copies = copies if members else table.row_data.weights
    dispersion = information @ (np.mean(residuals**2, axis=1) / copies) / information.sum()
    bootstrap = _Bootstrap(posterior, residuals, copies, dispersion)
    return np.array([*map(bootstrap.of, influences.T)]).reshape(len(strata), len(grid) - 1, -1)


def _is_censored(posterior: Posterior) -> bool:
    return bool(np.any(posterior.table.row_data.censored))


@remembered
def _scores(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draw) each row's score for its linear predictor, and (rows,) its information.

    They are of the mean alone, whatever the family's tails. A censored row has no residual, and
    then the likelihood has to serve.
    """
    table, draws, given = posterior.table, draws_for(posterior), posterior.table.row_data
    if _is_censored(posterior):
        predict, step = matched(posterior, draws)[0], _NUDGE * posterior.problem.scaling.y_scale
        offset = np.zeros(posterior.rows) if given.offset is None else given.offset
        nudged = (given._replace(offset=offset + k * step, subject=None) for k in (-1, 0, 1))
        below, at, above = (predict.log_density_by_draw(table.X, table.y, own) for own in nudged)
        curvature = np.mean(2 * at - below - above, axis=1) / step**2
        positive = np.maximum(curvature, 1e-6 * abs(curvature).mean())
        share = max(curvature.sum() / positive.sum(), 0.5)  # an outlier's is negative
        return (above - below) / (2 * step), share * positive
    fitted = means(posterior, table.X, np.arange(posterior.rows), {}, draws)[0]
    weights = np.ones(posterior.rows) if given.trials is None else given.trials
    weights = weights if given.weights is None else weights * given.weights / given.weights.max()
    slopes = slope(posterior.problem.model.response.link, np.median(fitted, axis=1))
    information = weights * np.maximum(slopes, 1e-9 * slopes.mean())
    return weights[:, None] * (table.outcome[:, None] - fitted), information


class _Basis:
    """In each stratum a level and the column's own terms; and then all the other terms."""

    def __init__(self, posterior: Posterior, name: str, strata: Sequence[np.ndarray]) -> None:
        variables, self._scaling = posterior.schema.variables, posterior.problem.scaling
        self._is_own = np.array([v.sources == (name,) for v in variables for _ in v.columns])
        self._strata = np.column_stack([*strata, ~np.any(strata, axis=0)])
        self._centre = self._scaling.design(posterior.table.X).mean(axis=0)[1:]
        free = self._strata.shape[1] * (1 + self._is_own.sum())
        self.is_free = np.arange(free + np.sum(~self._is_own)) < free

    def at(self, X: np.ndarray, rows: np.ndarray) -> np.ndarray:
        design = self._scaling.design(X)[:, 1:] - self._centre
        own = np.column_stack([np.ones(len(X)), design[:, self._is_own]])
        by_stratum = self._strata[rows, :, None] * own[:, None]
        return np.hstack([by_stratum.reshape(len(X), -1), design[:, ~self._is_own]])


def _gradients(
    posterior: Posterior, along: Input, grid: np.ndarray, basis: _Basis, among: np.ndarray
) -> np.ndarray:
    """(value, column) of a stratum's contrasts, in the coefficients of the basis."""
    rows, shares = representatives(posterior, GRADIENT_ROWS, among)
    link, found = posterior.problem.model.response.link, []
    for place in grid:
        X, moved = moved_rows(posterior, [along], np.tile(place, (len(rows), 1)), rows)
        fitted = np.median(means(posterior, X, rows, moved, FEW_DRAWS)[0], axis=1)
        found.append(shares[0] * slope(link, fitted) @ basis.at(X, rows))
    return np.array(found[1:]) - found[0]


def _influences(columns: np.ndarray, is_free: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """(rows, contrast) the weights that least squares gives the whitened residuals.

    The columns that are not free get a ridge. It is slight unless they are nearly as many as the
    rows, where least squares would have nothing left of the treatment.
    """
    rows, others = len(columns), max(np.sum(~is_free), 1)
    ridge = np.where(is_free, FREE, others * min(others / rows, 1.0))
    scales = np.sqrt(ridge * np.mean(columns**2, axis=0))
    scales = np.where(scales > 0, scales, np.inf)
    columns, gradients = columns / scales, (gradients / scales).T
    if columns.shape[1] > rows:
        return np.linalg.solve(columns @ columns.T + np.eye(rows), columns @ gradients)
    return columns @ np.linalg.solve(columns.T @ columns + np.eye(len(scales)), gradients)


def _within_subjects(
    posterior: Posterior, root: np.ndarray, residuals: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """What whitens (rows, k) values whose covariance is I + FFᵀ, F being the effects' loadings.

    Without it, dropping out on account of earlier responses would bias the step.
    """
    problem, members = posterior.problem, posterior.problem.members
    if members is None or not (effects := matched(posterior, FEW_DRAWS)[0].effects):
        return None
    each = effects.loadings(problem.scaling.design(posterior.table.X))
    F = root * problem.scaling.y_scale * np.column_stack([own.mean(axis=1) for own in each])
    sizes, axes = np.linalg.eigh(members.totals(F[:, :, None] * F[:, None, :]))
    F, used = np.einsum("rq,rqk->kr", F, axes[members.of_row]), sizes > 1e-9 * sizes.max()

    def less(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        for loading, factor in zip(F[..., None], factors.T[..., None], strict=True):
            values = values - loading * (factor * members.totals(loading * values))[members.of_row]
        return values

    left, spare = less(residuals, used / np.where(used, sizes, 1)), len(root) - used.sum()
    noise = np.sum(left**2) / spare if spare >= len(members) / 2 else np.mean(residuals**2)
    noise = max(noise, 1e-12 * sizes.max())
    whole = 1 + np.maximum(sizes, 0) / noise
    return lambda values: less(values, 1 / (noise * (whole + np.sqrt(whole))))


class _Bootstrap:
    """Of whitened (rows, draw) residuals. A row stands for so many independent `copies`."""

    def __init__(
        self, posterior: Posterior, residuals: np.ndarray, copies: np.ndarray, dispersion: float
    ) -> None:
        rng, draws = np.random.default_rng(0), residuals.shape[1]
        units, passes = min(posterior.units, MOST_UNITS), -(-REPLICATES // draws)
        unit, rows = posterior.by_row(rng.permutation(posterior.units) % units), posterior.rows
        self._totals = sparse.csr_array((np.ones(rows), (unit, np.arange(rows))))  # (units, rows)
        self._weights = rng.standard_exponential((passes, units, draws)) - 1
        self._rng = rng
        self._residuals, self._copies, self._dispersion = residuals, copies, dispersion

    def of(self, influence: np.ndarray) -> np.ndarray:
        """(replicate,) the step for one contrast."""
        step, total = influence @ self._residuals, max(influence @ influence, 1e-300)
        shares = influence**2 / total
        gaps = influence[:, None] * self._residuals - np.outer(shares, step)
        by_unit = self._totals @ (gaps / np.sqrt(self._copies)[:, None])
        few = np.sum((self._totals @ (shares / np.sqrt(self._copies))) ** 2)  # 1 / units' worth
        lacking = min(LACKING * few, 1.0) * self._dispersion * total
        squares = np.mean(by_unit**2, axis=1)
        unseen = UNSEEN * squares @ (squares / max(squares.sum(), 1e-300))
        found = step + np.einsum("pud,ud->pd", self._weights, by_unit)
        return self._rng.normal(found, np.sqrt(max(lacking, unseen))).ravel()
