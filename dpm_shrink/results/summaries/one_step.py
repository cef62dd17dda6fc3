"""The one-step correction of a contrast (Yiu, Fong, Holmes and Rousseau 2023).

A prior that predicts well can bias one contrast: it shrinks the column or its confounders, or takes
rare large responses for noise. What a draw has missed is left in its residuals. So each draw gains
the contrast that a regression of those residuals on the covariates gives, under a Bayesian
bootstrap of the rows or subjects. That is one Newton step of a generalised estimating equation.

Rows are *whitened*: scaled, and decorrelated within subjects, so that the step is least squares.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.links import slope
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.tables.inputs import Input

from .interventions import FEW_DRAWS, means, moved_rows, representatives

REPLICATES = 4000  # of the bootstrap, which take the posterior's draws in turn
MOST_DRAWS, MOST_RESIDUALS = 1000, 4_000_000  # the latter is of rows × draws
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
    cost = CENSORED_COST if np.any(posterior.table.row_data.censored) else 1
    return max(min(MOST_DRAWS, MOST_RESIDUALS // posterior.rows) // cost, FEW_DRAWS)


def corrections(
    posterior: Posterior,
    along: Input,
    places: Sequence[float],
    strata: Sequence[np.ndarray],
    arms: bool,
) -> np.ndarray:
    """(stratum, value, replicate) for each of the column's later `places` against the first.

    With `arms` they are for the mean at each of the places instead, the first among them.
    The replicates are a whole number of passes through `draws_for` the posterior. `strata` are
    masks of rows. The residuals are regressed on a level and the column's terms in each stratum,
    which are left free, and on all the other terms.
    """
    problem, variables = posterior.problem, posterior.schema.variables
    of_column = np.append(True, [v.sources == (along.name,) for v in variables for _ in v.columns])
    masks = np.column_stack([*strata, ~np.any(strata, axis=0)])
    centre = np.append(0.0, problem.design[:, 1:].mean(axis=0))

    def basis(rows: np.ndarray, moved: Sequence[Input] = ()) -> np.ndarray:
        design = problem.scaling.design(moved_rows(posterior, rows, moved)) - centre
        by_stratum = masks[rows, :, None] * design[:, None, of_column]
        return np.hstack([by_stratum.reshape(len(rows), -1), design[:, ~of_column]])

    def gradient(place: float, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Of the mean response at this place, in the coefficients of the basis."""
        moved = [along._replace(values=np.full(len(rows), place))]
        fitted = np.median(means(posterior, rows, moved, FEW_DRAWS)[0], axis=1)
        return shares[0] * slope(problem.model.response.link, fitted) @ basis(rows, moved)

    samples = [representatives(posterior, GRADIENT_ROWS, among) for among in strata]
    gradients = np.array([[gradient(place, *sample) for place in places] for sample in samples])
    scores, information = _scores(posterior)
    root = np.sqrt(information)[:, None]
    columns, residuals = root * basis(np.arange(posterior.rows)), scores / root
    if whitened := _within_subjects(posterior, root, residuals.mean(axis=1, keepdims=True)):
        columns, residuals = whitened(columns), whitened(residuals)
    contrasts = np.concatenate(gradients if arms else gradients[:, 1:] - gradients[:, :1])
    influences = _influences(columns, np.sum(~of_column), contrasts)
    steps = [*_bootstrap(posterior, residuals, information, influences)]
    return np.reshape(steps, (len(strata), len(contrasts) // len(strata), -1))


@remembered
def _scores(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draw) each row's score for its linear predictor, and (rows,) its information.

    They are of the mean alone, whatever the family's tails. A censored row has no residual, and
    then the likelihood has to serve. Censoring does not combine with weights.
    """
    table, draws, given = posterior.table, draws_for(posterior), posterior.table.row_data
    if np.any(given.censored):
        predict, step = predictive(posterior, draws), _NUDGE * posterior.problem.scaling.y_scale
        offset = np.zeros(posterior.rows) if given.offset is None else given.offset
        nudged = (given._replace(offset=offset + k * step, subject=None) for k in (-1, 0, 1))
        below, at, above = (predict.log_density_by_draw(table.X, table.y, data) for data in nudged)
        curvature = np.mean(2 * at - below - above, axis=1) / step**2
        positive = np.maximum(curvature, 1e-6 * abs(curvature).mean())
        share = max(curvature.sum() / positive.sum(), 0.5)  # an outlier's is negative
        return (above - below) / (2 * step), share * positive
    fitted = means(posterior, np.arange(posterior.rows), (), draws)[0]
    weights = np.ones(posterior.rows) if given.trials is None else given.trials
    weights = weights if given.weights is None else weights * given.weights / given.weights.max()
    slopes = slope(posterior.problem.model.response.link, np.median(fitted, axis=1))
    information = weights * np.maximum(slopes, 1e-9 * slopes.mean())
    return weights[:, None] * (table.outcome[:, None] - fitted), information


def _influences(columns: np.ndarray, others: int, gradients: np.ndarray) -> np.ndarray:
    """(rows, contrast) the weights that least squares gives the whitened residuals.

    The last `others` of the columns get a ridge. It is slight unless they are nearly as many as the
    rows, where least squares would have nothing left of the treatment.
    """
    rows, width = columns.shape
    ridge = np.where(np.arange(width) < width - others, FREE, others * min(others / rows, 1.0))
    scales = np.sqrt(ridge * np.mean(columns**2, axis=0))
    scales = np.where(scales > 0, scales, np.inf)
    columns, gradients = columns / scales, (gradients / scales).T
    if width > rows:
        return np.linalg.solve(columns @ columns.T + np.eye(rows), columns @ gradients)
    return columns @ np.linalg.solve(columns.T @ columns + np.eye(width), gradients)


def _within_subjects(
    posterior: Posterior, root: np.ndarray, residuals: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """What whitens (rows, k) values whose covariance is I + FFᵀ, F being the effects' loadings.

    Without it, dropping out on account of earlier responses would bias the step.
    """
    problem, members = posterior.problem, posterior.problem.members
    if members is None or not (effects := predictive(posterior, FEW_DRAWS).effects):
        return None
    F = root * problem.scaling.y_scale * np.mean(effects.loadings(problem.design), axis=2).T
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


def _bootstrap(
    posterior: Posterior, residuals: np.ndarray, information: np.ndarray, influences: np.ndarray
) -> Iterator[np.ndarray]:
    """(replicate,) the step for each contrast, from whitened (rows, draw) residuals."""
    rng, rows, draws = np.random.default_rng(0), posterior.rows, residuals.shape[1]
    copies = posterior.table.row_data.weights  # the independent rows that each stands for
    if copies is None or posterior.problem.members or posterior.problem.weighting.kind != "repeats":
        copies = np.ones(rows)
    dispersion = information @ (np.mean(residuals**2, axis=1) / copies) / information.sum()
    units = min(posterior.units, MOST_UNITS)
    unit = posterior.by_row(rng.permutation(posterior.units) % units)
    totals = sparse.csr_array((copies**-0.5, (unit, np.arange(rows))))  # (units, rows)
    weights = rng.standard_exponential((-(-REPLICATES // draws), units, draws)) - 1
    # The normal noise that widens the steps is as alike between them as their influences are.
    directions = influences / np.maximum(np.linalg.norm(influences, axis=0), 1e-150)
    root = np.linalg.cholesky(directions.T @ directions + 1e-10 * np.eye(directions.shape[1]))
    noises = root @ rng.standard_normal((len(root), len(weights) * draws))
    for influence, noise in zip(influences.T, noises, strict=True):
        step, total = influence @ residuals, max(influence @ influence, 1e-300)
        shares = influence**2 / total
        by_unit = totals @ (influence[:, None] * residuals - np.outer(shares, step))
        few = np.sum((totals @ shares) ** 2)  # 1 over the units' worth that the contrast rests on
        lacking = min(LACKING * few, 1.0) * dispersion * total
        squares = np.mean(by_unit**2, axis=1)
        unseen = UNSEEN * squares @ (squares / max(squares.sum(), 1e-300))
        found = step + np.einsum("pud,ud->pd", weights, by_unit)
        yield found.ravel() + np.sqrt(max(lacking, unseen)) * noise
