"""What sets two clusters apart: their slopes, their level or their noise."""

from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from dpm_shrink.results.limits import blocks, evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear, least_z_score, z_score
from dpm_shrink.support.checks import share

from . import trend
from .levels import own_part
from .selection import withheld

LEAST_ROWS = 10  # in a group that is compared
LEAST_VARYING = 3  # rows of each group off a column's usual value, for a slope to be its own
MOST_DRAWS, MOST_ROWS = 1000, 500  # of each chain, and of each group
_COLUMNS = {"cluster": int, "other": int, "feature": str}
_COLUMNS |= {"median": float, "lower": float, "upper": float, "selected": bool}


class Gap(NamedTuple):
    median: float
    lower: float
    upper: float
    selected: bool


class Apart(NamedTuple):
    """One group against another, in the user's units, with 90% intervals."""

    slopes: pd.DataFrame  # the selected rows of `differences`
    likely: pd.DataFrame  # its other rows that would be clear, were each the only comparison
    level: Gap  # of the mean response or log odds, where the groups meet
    noise: Gap | None  # a ratio of scales, if each group has its own
    together: float  # the share of draws in which they are one component


def differences(posterior: Posterior, prob: float = 0.9) -> pd.DataFrame:
    """A row for each pair of clusters and feature: the first's slope less the other's."""
    prob, pairs = share("prob", prob), combinations(range(len(posterior.sizes)), 2)
    parts = [_slopes(posterior, cluster, other, prob) for cluster, other in pairs]
    if not parts:
        return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    found = pd.concat(parts).query("feature in @posterior.schema.regressors")
    return found[list(_COLUMNS)].reset_index(drop=True)


def compared(posterior: Posterior) -> int:
    """How many clusters, from the largest on, have the rows to be told apart."""
    return min(posterior.groups, posterior.leading(LEAST_ROWS))


@remembered
def apart(posterior: Posterior, cluster: int, other: int) -> Apart:
    """For two of the clusters that are `compared`."""
    slopes, pairs = _slopes(posterior, cluster, other, 0.9), comb(compared(posterior), 2)

    def gap(draws: np.ndarray) -> Gap:
        points = np.quantile(draws, [0.5, 0.05, 0.95]).tolist()
        return Gap(points[0], points[1], points[2], bool(_clear(draws.ravel(), pairs)))

    point, some = (
        meeting_point(posterior, cluster, other)[None],
        evenly(posterior.shape[1], MOST_DRAWS),
    )
    level = (own_part(posterior, cluster, point) - own_part(posterior, other, point))[:, some]
    sigma, noise = posterior.sigma(), None
    if sigma is not None and sigma.ndim == 3:
        logs = gap(np.log(sigma[..., cluster] / sigma[..., other]))
        noise = Gap(np.exp(logs.median), np.exp(logs.lower), np.exp(logs.upper), logs.selected)
    together = float(np.mean(posterior.matches[..., cluster] == posterior.matches[..., other]))
    unit = posterior.problem.scaling.y_scale
    likely = slopes[slopes["alone"] & ~slopes["selected"]]
    return Apart(slopes[slopes["selected"]], likely, gap(level * unit), noise, together)


def meeting_point(posterior: Posterior, cluster: int, other: int) -> np.ndarray:
    """(1 + p,) the mean of the rows that could be in either: the overlap, or else the border.

    A row counts by the chance that a logistic regression gives it of being in the other group
    (the overlap weights of Li, Morgan and Zaslavsky).
    """
    rows = [posterior.rows_of(k, MOST_ROWS) for k in (cluster, other)]
    design = posterior.problem.scaling.design(posterior.table.X[np.concatenate(rows)])
    side, spread = np.repeat([1.0, -1.0], [len(own) for own in rows]), design.std(axis=0)
    scaled = (design - design.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    scaled[:, 0] = 10  # leaves the intercept nearly free of the ridge
    signed = side[:, None] * scaled

    def loss(coef: np.ndarray) -> tuple[float, np.ndarray]:
        margin = signed @ coef
        return np.logaddexp(0, -margin).sum() + coef @ coef / 2, coef - expit(-margin) @ signed

    found = minimize(loss, np.zeros(len(spread)), jac=True, method="L-BFGS-B")
    weights = expit(-signed @ found.x)
    return weights @ design / weights.sum()


def _slopes(posterior: Posterior, cluster: int, other: int, prob: float) -> pd.DataFrame:
    features, groups = posterior.schema.features, compared(posterior)
    gaps = posterior.problem.scaling.coefficients(_gaps(posterior, cluster, other))[:, 1:]
    points, clear = np.empty((3, len(features))), np.zeros((2, len(features)), bool)
    # The unshrunk slopes were named in advance, and so are a family of comparisons to themselves.
    named = np.isin(features, posterior.problem.settings.unshrunk or ())
    family = np.where(named, named.sum(), len(posterior.schema.regressors))
    if (varying := posterior.problem.settings.varying) is not None:
        family[:] = max(len(varying), 1)
    for some in blocks(len(features), len(gaps)):
        draws = np.sort(np.ascontiguousarray(gaps[:, some].T))
        points[:, some] = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)
        if max(cluster, other) < groups:
            clear[:, some] = _clear(draws, comb(groups, 2) * family[some]), is_clear(draws)
    if clear.any():
        clear &= _varying(posterior, cluster) & _varying(posterior, other)
    unstated = withheld(posterior)[[cluster, other]].any(axis=0)
    points[:, unstated], clear[:, unstated] = np.nan, False
    values = cluster, other, list(features), *points, *clear
    return pd.DataFrame(dict(zip([*_COLUMNS, "alone"], values, strict=True)))


def _gaps(posterior: Posterior, cluster: int, other: int) -> np.ndarray:
    """(draw, 1 + p), which is 0 where one component holds both clusters."""
    first, second = (trend.coefficients(posterior, own) for own in (cluster, other))
    return np.concatenate((first - second)[:, evenly(posterior.shape[1], MOST_DRAWS)])


def _clear(draws: np.ndarray, comparisons: Any) -> np.ndarray:
    return z_score(draws) > least_z_score(comparisons)


@remembered
def _varying(posterior: Posterior, cluster: int) -> np.ndarray:
    """(p,) Where a column is constant in a group, its slope there only stands in for a level."""
    X = posterior.table.X[posterior.typical_labels == cluster]
    usual = np.ma.median(np.ma.masked_invalid(X), axis=0).filled(np.nan)
    return np.count_nonzero(abs(X - usual) > 0, axis=0) >= LEAST_VARYING
