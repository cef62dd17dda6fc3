"""Where chains start: each from another partition, so that their agreement means something."""

import numpy as np
from scipy.cluster.vq import kmeans, kmeans2, vq

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import Data, State

from .experts import nested_start

CLUSTERS = 12, 4, 20, 8  # of a process, by chain in turn
ROWS_PER_CLUSTER = 8  # at least, on average
SAMPLE = 5000  # rows that centres are fitted to


def starting_labels(
    problem: Problem, data: Data, chain: int, rng: np.random.Generator
) -> np.ndarray:
    """(rows,) by k-means on the response and the columns that inform membership."""
    n, model = int(data.rows), problem.model
    wanted = model.weights.fixed_components or CLUSTERS[chain % len(CLUSTERS)]
    room = min(n // ROWS_PER_CLUSTER, len(problem.members) // 3 if problem.members else n)
    points = _points(problem, data)
    sample = points[rng.permutation(n)[:SAMPLE]]
    distinct = len(np.unique(sample.round(5), axis=0))
    k = min(wanted, room, distinct, problem.settings.max_clusters or wanted)
    if k < 2:
        return np.zeros(n, int)
    # `kmeans2` has the seeding of k-means++, and `kmeans` drops any cluster that empties.
    seeds = kmeans2(sample, k, iter=1, minit="++", seed=rng)[0]
    centres = kmeans(sample, seeds, thresh=1e-3)[0]
    centres = centres[np.argsort(centres[:, -1] * (-1) ** chain)]  # gates peel from one end
    return np.unique(vq(points, centres)[0], return_inverse=True)[1]


def _points(problem: Problem, data: Data) -> np.ndarray:
    """(rows, coordinates) standardised, with the response last. A subject's rows are one point."""
    n, model = int(data.rows), problem.model
    columns = np.flatnonzero(data.layout.informs)[1:]
    points = np.column_stack([np.asarray(data.design)[:n, columns], _response(problem, data)])
    if model.has_slopes:  # groups are then to be found in what a line leaves over
        points[:, -1] = _residuals(np.asarray(data.design)[:n], points[:, -1])
    if problem.members:
        points = problem.members.shared(points)
    points -= points.mean(axis=0)
    spread = points.std(axis=0)  # rounding can leave a constant column off 0, with no spread
    points /= np.where(spread > 0, spread, 1.0)
    if not model.covariates.modelled:  # then only the response holds clusters together
        points[:, -1] *= np.sqrt(max(len(columns), 1))
    return points


def _response(problem: Problem, data: Data) -> np.ndarray:
    """On the linear predictor's scale, less any offset."""
    y = problem.model.response.linearised(np.asarray(data.y), data.row_data.trials)
    return (y if data.row_data.offset is None else y - data.row_data.offset)[: int(data.rows)]


def starting_state(problem: Problem, data: Data, labels: np.ndarray, capacity: int) -> State:
    """With these labels, and `capacity` slots for clusters."""
    model, nested = problem.model, None
    if model.weights.nests:
        labels, nested = nested_start(problem, data, _response(problem, data), labels, capacity)
    noise = 1.0 if model.response.noise.owner is None else _noise(_response(problem, data), labels)
    return sweep.start(model, data, labels, capacity, noise, nested)


def _noise(y: np.ndarray, labels: np.ndarray) -> float:
    """A quarter of the response's variance within the starting clusters."""
    within = np.var(y - (np.bincount(labels, y) / np.bincount(labels))[labels])
    return float(0.25 * max(within, 1e-3 * y.var())) or 1.0


def _residuals(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(rows,) from least squares on the columns most correlated with y: one for ten rows."""
    X, y = design - design.mean(axis=0), y - y.mean()
    X /= np.linalg.norm(X, axis=0).clip(1e-100)
    X = X[:, np.argsort(-abs(y @ X))[: min(len(y) // 10, 50)]]
    return y - X @ np.linalg.lstsq(X, y, rcond=1e-8)[0]
