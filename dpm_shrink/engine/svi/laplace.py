"""A normal approximation of the smooth model's posterior, for a very long table.

It is Laplace variational inference (Wang and Blei 2013, JMLR 14). The position gets a normal guide
at its mode given the scales, with the curvature there. Each scale is then set to its mode given the
guide's mean squares, and the two steps take turns.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from dpm_shrink.engine.draws import Draws, Ragged, detail_stride, tracked_rows
from dpm_shrink.engine.runtime import compiled
from dpm_shrink.engine.smooth.arranging import Arrangement
from dpm_shrink.engine.smooth.sampling import SmoothSampling
from dpm_shrink.engine.smooth.stored import named
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.smooth.record import records_at
from dpm_shrink.samplers.smooth.state import Blocks, SmoothState

from . import MOST_DRIFT, require_finite

CURVATURE_ROWS = 50_000  # which give it to about a per cent
LEAST_ROUNDS, MOST_ROUNDS = 3, 8  # the scales, whose drift is not watched, need a few
STEPS = 15  # of L-BFGS in a round, in coordinates that the curvature has whitened
_DRAWS_AT_ONCE = 16


def fit_normal(problem: Problem, short: Problem, start: SmoothState, device: Any) -> list[Draws]:
    """From where a chain stopped on `short`, a sample of the rows. Needs `jax_settings`."""
    whole, rng = SmoothSampling(problem), np.random.default_rng(problem.settings.seed)
    rows = np.sort(rng.permutation(len(problem.table.y))[:CURVATURE_ROWS])
    some = whole if len(rows) == len(problem.table.y) else _on_rows(whole, rows)
    blocks, growth = whole.data.blocks, len(problem.table.y) / len(rows)
    position = whole.arranged.taken_from(Arrangement(short), start.position)
    squares = position**2 + 1e-12
    state = SmoothState(position, None, np.eye(len(blocks.of_dense)) * len(rows), None)  # type: ignore[arg-type]
    for done in range(1, MOST_ROUNDS + 1):
        state = some.measured(state._replace(position=position), 1.0, device)  # type: ignore[arg-type]
        precision = _precisions(blocks, squares)
        root = _root(growth * np.asarray(state.information), precision + 1 - blocks.live)
        found = whole.climbed(position, precision, root, STEPS, device)
        require_finite(found.x, found.fun)
        position, drift = found.position, float(np.sqrt(found.x @ found.x / blocks.live.sum()))
        squares = position**2 + np.sum(root**2, axis=1)
        if done >= LEAST_ROUNDS and drift <= MOST_DRIFT:
            break
    count = problem.settings.draws
    each = (rng.standard_normal((count, len(root))) for _ in range(problem.settings.chains))
    drawn = [position + normals @ root.T * blocks.live for normals in each]
    return [_recorded(whole, positions, drift, rng, device) for positions in drawn]


def _on_rows(whole: SmoothSampling, rows: np.ndarray) -> SmoothSampling:
    """With the same places in the position."""
    problem = whole.problem
    return SmoothSampling(replace(problem, table=problem.table.take(rows)), whole.arranged.rows)


def _precisions(blocks: Blocks, squares: np.ndarray) -> np.ndarray:
    """(position,) of the prior, with each scale at its mode given these mean squares."""
    block, sizes, prior = blocks.of_coordinate, np.asarray(blocks.size), np.asarray(blocks.scale)
    sums, usual = np.bincount(block, squares, len(sizes)), np.where(blocks.scaled, prior, 1.0) ** 2
    middle = sums + (1 - sizes) * usual
    variances = (middle + np.sqrt(middle**2 + 4 * (sizes + 1) * sums * usual)) / (2 * sizes + 2)
    return np.where(blocks.scaled, 1 / (variances + 1e-300) + blocks.slab**-2.0, prior**-2.0)[block]


def _root(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """R such that RRᵀ is the guide's covariance. A fringe line has the intercept's information."""
    dense = len(information)
    factor = cholesky(information + np.diag(precision[:dense]), lower=True)
    root = np.diag((information[0, 0] + precision) ** -0.5)
    root[:dense, :dense] = solve_triangular(factor, np.eye(dense), lower=True).T
    return root


def _recorded(
    whole: SmoothSampling, positions: np.ndarray, drift: float, rng: Any, device: Any
) -> Draws:
    """One chain's. Every draw labels the tracked rows, and the detailed ones label them all."""
    problem, (rows, p) = whole.problem, whole.problem.table.X.shape
    stride = detail_stride(rows, p, problem.settings.chains, problem.settings.draws)
    seen = tracked_rows(rows)
    tracked = whole if len(seen) == rows else _on_rows(whole, seen)
    every = _labelled(tracked, positions, rng, device)
    labels = every.per_draw.pop("labels")
    full = labels[::stride]
    if tracked is not whole:
        full = _labelled(whole, positions[::stride], rng, device).per_draw["labels"]
        labels[::stride] = full[:, seen]
        sizes = np.rint(every.per_cluster["size"] * (rows / len(seen)))
        every.per_cluster["size"] = sizes.astype(np.int32)
    every.per_draw.update(tracked_labels=labels, drift=np.full(len(positions), drift))
    detail = {"count": every.per_draw["count"][::stride], "labels": full}
    return Draws(every, Ragged(detail, {}), stride)


def _labelled(sampling: SmoothSampling, positions: np.ndarray, rng: Any, device: Any) -> Ragged:
    """The records of (draws, position) coefficients, each with labels drawn given them."""
    data, parts = sampling.placed(device), []
    size = _DRAWS_AT_ONCE if sampling.arranged.rows < CURVATURE_ROWS else 1
    for first in range(0, len(positions), size):
        some = positions[first : first + size]
        keys = rng.integers(2**64, size=size, dtype=np.uint64)
        arguments = data, keys, np.resize(some, (size, some.shape[1]))
        found = compiled(records_at, (sampling.problem.model,), device, arguments)(*arguments)
        found = {name: np.asarray(values)[: len(some)] for name, values in found.items()}
        require_finite(*found.values())
        parts.append(named(sampling.arranged, found))
    return Ragged.join(parts)
