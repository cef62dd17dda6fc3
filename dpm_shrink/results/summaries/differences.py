"""What sets two clusters apart: their slopes, their level or their noise."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear, least_z_score, z_score

from . import trend
from .bands import bands
from .levels import regression_at

LEAST_ROWS = 10  # in a group that is compared
LEAST_VARYING = 3  # rows of each group off a column's usual value, or its slope is only a level
MOST_DRAWS, MOST_ROWS = 1000, 500  # of each chain, and of each group


class Gap(NamedTuple):
    median: float
    selected: bool


class Apart(NamedTuple):
    """One group against another, in the user's units."""

    slopes: pd.DataFrame  # the selected rows of `differences`
    likely: pd.DataFrame  # its other rows that would be clear, were each the only comparison
    level: Gap  # of the mean response or log odds, where the groups meet
    noise: Gap | None  # a ratio of scales, if each group has one
    together: float  # the share of draws in which they are one component


def differences(posterior: Posterior, prob: float = 0.9) -> pd.DataFrame:
    """A row for each pair of clusters and feature: the first's slope less the other's."""
    pairs = combinations(range(len(posterior.sizes)), 2)
    parts = [_slopes(posterior, cluster, other, prob) for cluster, other in pairs]
    found = pd.concat(parts or [_slopes(posterior, 0, 0, prob)[:0]]).drop(columns="alone")
    return found[found["feature"].isin(posterior.schema.regressors)].reset_index(drop=True)


def compared(posterior: Posterior) -> int:
    """How many clusters, from the largest on, have the rows to be told apart."""
    return min(posterior.groups, posterior.leading(LEAST_ROWS))


@remembered
def apart(posterior: Posterior, cluster: int, other: int) -> Apart:
    """For two of the clusters that are `compared`."""
    slopes = _slopes(posterior, cluster, other, 0.9)
    bar = least_z_score(comb(compared(posterior), 2))
    at = meeting_point(posterior, cluster, other)[None]
    gaps = np.ravel(regression_at(posterior, cluster, at) - regression_at(posterior, other, at))
    level = Gap(np.median(gaps) * posterior.problem.scaling.y_scale, bool(z_score(gaps) > bar))
    sigma, noise = posterior.sigma(), None
    if sigma is not None and sigma.ndim == 3:
        logs = np.log(sigma[..., cluster] / sigma[..., other]).ravel()
        noise = Gap(np.exp(np.median(logs)), bool(z_score(logs) > bar))
    together = float(np.mean(posterior.matches[..., cluster] == posterior.matches[..., other]))
    likely = slopes[slopes["alone"] & ~slopes["selected"]]
    return Apart(slopes[slopes["selected"]], likely, level, noise, together)


def meeting_point(posterior: Posterior, cluster: int, other: int) -> np.ndarray:
    """(1 + p,) the mean of the rows that could be in either: the overlap, or else the border.

    A row of one cluster counts by the chance that its covariates give it of being in the other (the
    overlap weights of Li, Morgan and Zaslavsky), and the two clusters count equally.
    """
    means = []
    for inside, outside in ((cluster, other), (other, cluster)):
        rows = posterior.rows_of(inside, MOST_ROWS)
        chances = trend.chances(posterior, rows) + 1e-300
        weights = chances[:, outside] / (chances[:, inside] + chances[:, outside])
        means.append(np.average(posterior.problem.design[rows], axis=0, weights=weights))
    return np.mean(means, axis=0)


def _slopes(posterior: Posterior, cluster: int, other: int, prob: float) -> pd.DataFrame:
    """`selected` is by Bonferroni's rule over features and pairs of groups, and `alone` without.

    A draw that holds both clusters in one component gives 0.
    """
    features, settings = posterior.schema.features, posterior.problem.settings
    gaps = trend.coefficients(posterior, cluster) - trend.coefficients(posterior, other)
    gaps = np.concatenate(gaps[:, evenly(posterior.shape[1], MOST_DRAWS)])
    draws = np.sort(np.ascontiguousarray(posterior.problem.scaling.coefficients(gaps)[:, 1:].T))
    table = pd.DataFrame({"cluster": cluster, "other": other, "feature": features})
    table = table.assign(**bands(draws, prob), selected=False, alone=False)
    if cluster == other or max(cluster, other) >= (groups := compared(posterior)):
        return table
    # The unshrunk slopes were named in advance, and so are a family of comparisons to themselves.
    named = np.isin(features, settings.unshrunk or ())
    family = np.where(named, named.sum(), len(posterior.schema.regressors))
    if settings.varying is not None:
        family[:] = max(len(settings.varying), 1)
    varying = _varying(posterior, cluster) & _varying(posterior, other)
    selected = z_score(draws) > least_z_score(comb(groups, 2) * family)
    return table.assign(selected=selected & varying, alone=is_clear(draws) & varying)


@remembered
def _varying(posterior: Posterior, cluster: int) -> np.ndarray:
    """(p,) whether each column varies in a cluster. If not, its slope stands in for a level."""
    X = posterior.table.X[posterior.typical_labels == cluster]
    usual = np.ma.median(np.ma.masked_invalid(X), axis=0).filled(np.nan)
    return np.count_nonzero(abs(X - usual) > 0, axis=0) >= LEAST_VARYING
