"""How the covariates move a row into each cluster of a gated model, whatever its stick."""

import numpy as np

from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.models.weights.gates.logistic import gate_weights, reached
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.posterior import Posterior, overlaps, remembered

MOST_ROWS = 1000


@remembered
def gate_slopes(posterior: Posterior) -> np.ndarray:
    """(chain, draw, cluster, p) slopes of the log odds of being in a cluster, in the user's units.

    With P the cluster's weight, a slope is Σ ∂P/∂x over Σ P(1 - P), summed over training rows:
    the mean slope of logit P along the cluster's border. With two sticks it is the gate's own.
    """
    problem, rows = posterior.problem, np.arange(posterior.rows)
    if len(rows) > MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False)
    design = problem.scaling.design(problem.table.X[rows])
    if problem.members:
        design = problem.members.shared(problem.scaling.design(problem.table.X))[rows]
    slopes = np.empty((*posterior.shape, len(posterior.sizes), design.shape[1] - 1))
    for number, chain in enumerate(posterior.draws):
        gates = reached(chain.every.per_draw["gates"])
        inside = _sticks_of_clusters(posterior, number)
        inside = inside[:, : gates.shape[1] + 1]
        for some in blocks(len(gates), inside.shape[1] * len(design)):
            informed = gates[some] * np.asarray(problem.layout.informs)
            found = border_slopes(informed, inside[some], design)
            slopes[number, some] = problem.scaling.coefficients(found, of_response=False)[..., 1:]
    return slopes


def _sticks_of_clusters(posterior: Posterior, chain: int) -> np.ndarray:
    """(draw, stick, cluster) 1 for the cluster's match, and for sticks with mostly its rows."""
    draws, clusters = posterior.draws[chain].every, len(posterior.sizes)
    stick = draws.per_cluster["stick"]
    inside = np.zeros((len(draws), draws.per_draw["gates"].shape[1] + 1, clusters))
    if not posterior.has_classes:
        labels = posterior.labels[tracked_rows(posterior.rows)]
        shared = overlaps(draws, draws.per_draw["tracked_labels"], labels, clusters)
        inside[draws.draw_of, stick] = 2 * shared > shared.sum(axis=1, keepdims=True)
    inside[np.arange(len(draws))[:, None], stick[posterior.matches[chain]], np.arange(clusters)] = 1
    return inside


def border_slopes(gates: np.ndarray, inside: np.ndarray, design: np.ndarray) -> np.ndarray:
    """(draw, cluster, 1 + p) from gates (draw, gate, 1 + p) and `inside` (draw, stick, cluster)."""
    logits = gates.swapaxes(0, 1) @ design.T
    taken, weights = (part.swapaxes(0, 1) for part in gate_weights(logits))
    # Raising a gate's logit moves this much weight from each later stick to its own.
    flows = np.triu(taken @ weights.mT, 1)
    outside = 1 - inside
    gains = inside[:, :-1] * (flows @ outside) - outside[:, :-1] * (flows @ inside)
    border = np.sum(inside * (weights @ weights.mT @ outside), axis=1, keepdims=True)
    return (gains / np.where(border > 0, border, np.inf)).mT @ gates


def gate_chances(posterior: Posterior, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(row, chain, draw, cluster) the chance that the covariates alone give each cluster."""
    design, members = posterior.problem.design, posterior.problem.members
    design = design[rows] if members is None else members.means(design)[members.of_row[rows]]
    logits = np.einsum(
        "cdkp,rp->krcd", posterior.per_draw("gates")[:, draws], design, optimize=True
    )
    sticks = posterior.of_cluster("stick", draws=draws).astype(np.intp)
    return np.take_along_axis(np.moveaxis(gate_weights(logits)[1], 0, -1), sticks[None], axis=-1)
