"""Clusters that follow one regression are one group.

A gate is a plane, so rows on both sides of another group need two components, though nothing about
their response differs. And a few rows that scatter widely about a group's regression are its
outliers.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dpm_shrink.engine.draws import Draws, Ragged
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.z_scores import z_score

from .point import matching_components

_DRAWS, _LEAST_DRAWS, _ROWS = 250, 20, 100  # of each chain, and of each cluster
_OUTLIERS = 0.25  # the share of two clusters' rows below which wider noise alone makes no group
_DISTINCT = 4.0  # standard deviations: many, since the clusters were chosen to differ


def same_regression(
    problem: Problem, chains: Sequence[Draws], pieces: np.ndarray, count: int
) -> np.ndarray:
    """For each cluster of `pieces`, the first that it joins. Only the first `count` can join."""
    home = np.arange(pieces.max() + 1)
    if count < 2:
        return home
    thinned = [chain.detailed(-(-len(chain.detail) // _DRAWS)) for chain in chains]
    entries = [
        d.first[:, None] + matching_components(pieces, d.per_draw["labels"]) for d in thinned
    ]
    members = [np.flatnonzero(pieces == piece) for piece in range(count)]
    designs = [problem.scaling.design(problem.table.X[m[evenly(len(m), _ROWS)]]) for m in members]
    gaps = np.zeros((count, count))
    for a, b in combinations(range(count), 2):
        design = np.vstack([designs[a], designs[b]])
        few = len(members[b]) < _OUTLIERS * (len(members[a]) + len(members[b]))
        pairs = zip(thinned, entries, strict=True)
        each = [_gap(draws, own[:, [a, b]], design, few) for draws, own in pairs]
        judged = [gap for gap in each if gap is not None] or [np.inf]
        gaps[a, b] = gaps[b, a] = np.quantile(judged, 0.5, method="higher")
    for a, b in sorted(combinations(range(count), 2), key=lambda pair: gaps[pair]):
        both = np.flatnonzero((home == home[a]) | (home == home[b]))
        if gaps[np.ix_(both, both)].max() < _DISTINCT:
            home[both] = both[0]
    return home


def rejoined(draws: np.ndarray, pieces: np.ndarray, home: np.ndarray) -> np.ndarray:
    """(draw, row) labels, in which the components that stand for one joined group are one."""
    joined = np.flatnonzero(np.bincount(home) > 1)
    if not len(joined):
        return draws
    found, width = draws.copy(), len(home)
    for draw in found:
        numbers = np.arange(int(draw.max()) + 1)
        shared = np.bincount(
            draw.astype(np.intp) * width + home[pieces], None, len(numbers) * width
        )
        homes = shared.reshape(-1, width).argmax(axis=1)
        for group in joined:
            numbers[homes == group] = np.argmax(homes == group)
        draw[:] = numbers[draw]
    return found


def _gap(draws: Ragged, entries: np.ndarray, design: np.ndarray, few: bool) -> float | None:
    """The clearest difference, in a row's mean or in the noise, over the draws that hold both."""
    first, second = entries[entries[:, 0] != entries[:, 1]].T
    if len(first) < _LEAST_DRAWS:
        return None
    own = draws.per_cluster
    coef, noise = own["coef"], own["noise"] / own.get("dispersion", 1.0)
    means = design @ (coef[first] - coef[second]).T
    wider = np.log(noise[second] / noise[first])
    outliers = few and np.median(wider) > 0
    return float(z_score(means if outliers else np.vstack([means, wider])).max())
