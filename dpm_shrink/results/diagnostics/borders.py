"""Whether the covariates draw a border between groups, and whether anything happens there.

Held-out density cannot tell a regime from a steep curve, so regimes need this other evidence.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.mixture import Predictive, pooled_for_prediction

MANY_VALUES = 12  # of a column in which a gap means something: any two levels have one between them
_DRAWS, _ROWS, _NEAR = 200, 2000, 0.15


class Border(NamedTuple):
    sharpness: float  # 1 if the covariates tell each row's group, and 0 if they tell nothing
    jump: float  # between the regressions of the rows nearest to it, in units of the noise
    dip: float  # the density of rows there, over that in the sparser group's middle


def borders(posterior: Posterior) -> list[Border]:
    """One for each pair of groups."""
    problem, rows = posterior.problem, evenly(posterior.rows, _ROWS)
    table, labels = problem.table.take(rows), posterior.labels[rows]
    predictive = Predictive(problem, pooled_for_prediction(posterior, _DRAWS))
    shares = predictive.membership(table.X, None, posterior.labels) + 1e-300
    design, found = problem.scaling.design(table.X), []
    many = np.array([len(np.unique(column)) >= MANY_VALUES for column in design.T])
    for a, b in combinations(range(posterior.groups), 2):
        own = np.flatnonzero((labels == a) | (labels == b))
        first, chance = labels[own] == a, shares[own, a] / shares[own][:, [a, b]].sum(axis=1)
        sharpness = chance[first].mean() - chance[~first].mean()
        near = own[np.argsort(abs(chance - 0.5))[: int(_NEAR * len(own)) + 1]]
        jump = _jump(posterior, a, b, design[near])
        found.append(Border(sharpness, jump, _dip(design[own][:, many], first)))
    return found


def _jump(posterior: Posterior, a: int, b: int, design: np.ndarray) -> float:
    coef, sigma = posterior.of_cluster("coef", [a, b]), posterior.sigma()
    gaps = design @ np.median(coef[:, :, 0] - coef[:, :, 1], axis=(0, 1))
    noise = 1.0
    if sigma is not None:
        own = sigma[..., [a, b]] if sigma.ndim == 3 else sigma[..., None]
        noise = np.median(own, axis=(0, 1)).max() / posterior.problem.scaling.y_scale
    return float(np.median(abs(gaps)) / noise)


def _dip(columns: np.ndarray, first: np.ndarray) -> float:
    """Along Fisher's discriminant, which with few rows to a column would find a gap anywhere."""
    if not 0 < 10 * columns.shape[1] <= len(columns):
        return np.inf
    centred = columns - columns.mean(axis=0)
    score = centred @ np.linalg.lstsq(centred, first - first.mean())[0]
    ends = np.median(score[~first]), np.median(score[first])
    places, width = np.linspace(*ends, 13), abs(ends[1] - ends[0]) / 6
    counts = np.sum(abs(score - places[:, None]) <= width, axis=1)
    # With two standard errors added, so that a few rows cannot show one by chance.
    return float((counts.min() + 2 * np.sqrt(counts.min() + 1)) / max(counts[[0, -1]].min(), 1))
