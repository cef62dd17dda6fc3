"""The start of an enriched process, from a mixture of experts that is fitted by EM.

A cell of k-means often holds rows of two regressions. A chain that starts with a regression for
each cell then settles on blends of them, which exact moves seldom undo.
"""

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.core.state import Data

MOST_EXPERTS = 5  # splits find any more
ROWS_PER_COEFFICIENT = 5  # with fewer, regressions without shrinkage would fit noise
SAMPLE = 2000  # rows that the experts are fitted to
STARTS, ROUNDS = 6, 60  # for each number of experts
PENALTY = 3.0  # nats for an expert's coefficient and its gate's, between AIC's and BIC's
GATE_STEP = 4.0  # the inverse of a logistic regression's greatest curvature
RIDGE = 0.1  # in rows; it only keeps collinear columns solvable


def nested_start(
    problem: Problem, data: Data, y: np.ndarray, cells: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray]:
    """(rows,) clusters, and the components into which the (rows,) `cells` divide them.

    Where least squares would mislead, each cell is a cluster.
    """
    rows, columns, count = len(cells), data.design.shape[1], cells.max() + 1
    most = min(MOST_EXPERTS, capacity // count, problem.settings.max_clusters or MOST_EXPERTS)
    most = min(most, min(rows, SAMPLE) // (ROWS_PER_COEFFICIENT * columns))
    if most < 2 or problem.members or not problem.model.response.has_units:
        return cells, cells
    rng = np.random.default_rng(np.bincount(cells))  # which differs from chain to chain
    table = np.column_stack([np.asarray(data.design)[:rows, 1:], y])
    table = (table - table.mean(axis=0)) / table.std(axis=0).clip(1e-100)
    design, y = np.column_stack([np.ones(rows), table[:, :-1]]), table[:, -1]
    some = rng.permutation(rows)[:SAMPLE]
    numbers = 1, *np.repeat(np.arange(2, most + 1), STARTS)
    starts = (rng.dirichlet(np.ones(number), count).T[:, cells[some]] for number in numbers)
    _, *best = max((_fitted(design[some], y[some], each) for each in starts), key=lambda at: at[0])
    labels = np.unique(_chances(design, y, *best)[1].argmax(axis=0), return_inverse=True)[1]
    return labels, np.unique(labels * count + cells, return_inverse=True)[1]


def _fitted(design: np.ndarray, y: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, ...]:
    """The penalised log likelihood, and the parameters, from (experts, rows) responsibilities."""
    ridge = RIDGE * np.eye(design.shape[1])
    step = GATE_STEP * design @ np.linalg.inv(design.T @ design + ridge)
    gates, weights = np.zeros((len(shares), len(ridge))), shares.mean(axis=1, keepdims=True)
    for _ in range(ROUNDS):
        weighted = shares[:, None] * design.T
        coef = np.linalg.solve(weighted @ design + ridge, weighted @ y[:, None])[..., 0]
        noise = np.sum(shares * (y - coef @ design.T) ** 2) / len(y) + 1e-6
        gates += (shares - weights) @ step
        weights, shares, fit = _chances(design, y, coef, noise, gates)
    return fit - PENALTY * coef.size, coef, noise, gates


def _chances(
    design: np.ndarray, y: np.ndarray, coef: np.ndarray, noise: np.ndarray, gates: np.ndarray
) -> tuple[np.ndarray, ...]:
    """(experts, rows) chances given x, and given x and y; and the log likelihood."""
    logits = gates @ design.T
    both = np.stack([logits, logits - (y - coef @ design.T) ** 2 / (2 * noise)])
    top = both.max(axis=1, keepdims=True)
    masses = np.exp(both - top)
    totals = masses.sum(axis=1, keepdims=True)
    of_x, of_both = np.sum(top + np.log(totals), axis=(1, 2))
    return *(masses / totals), of_both - of_x - len(y) * np.log(noise) / 2
