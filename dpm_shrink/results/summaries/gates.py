"""How the covariates move a row into each cluster of a gated model, whatever its stick."""

import numpy as np

from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.models.weights.gates.logistic import gate_weights, reached
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.partitions.loss import contingency
from dpm_shrink.results.posterior import Posterior, remembered

MOST_ROWS = 1000


def gate_slopes(posterior: Posterior) -> np.ndarray:
    """(chain, draw, cluster, p) slopes of the log odds of being in a cluster, in the user's units.

    The gates' coefficients cannot be compared between chains, which put one cluster on different
    sticks. So with P the cluster's weight, a slope is Σ ∂P/∂x over Σ P(1 - P), summed over training
    rows: the mean slope of logit P along the cluster's border. With two sticks it is the gate's.
    """
    scaling = posterior.problem.scaling
    return scaling.coefficients(gate_coefficients(posterior), of_response=False)[..., 1:]


@remembered
def gate_coefficients(posterior: Posterior) -> np.ndarray:
    """(chain, draw, cluster, 1 + p) the same in working units."""
    problem, design = posterior.problem, posterior.problem.design
    design = problem.members.shared(design) if problem.members else design
    if len(design) > MOST_ROWS:
        design = np.random.default_rng(0).choice(design, MOST_ROWS, replace=False)
    slopes = np.empty((*posterior.shape, len(posterior.sizes), design.shape[1]))
    for number, chain in enumerate(posterior.draws):
        gates = reached(chain.every.per_draw["gates"]) * np.asarray(problem.layout.informs)
        inside = _sticks_of_clusters(posterior, number)[:, : gates.shape[1] + 1]
        for some in blocks(len(gates), inside.shape[1] * len(design)):
            slopes[number, some] = border_slopes(gates[some], inside[some], design)
    return slopes


def _sticks_of_clusters(posterior: Posterior, chain: int) -> np.ndarray:
    """(draw, stick, cluster) 1 for the cluster's match, and for sticks with mostly its rows."""
    draws, clusters = posterior.draws[chain].every, len(posterior.sizes)
    stick = draws.per_cluster["stick"]
    inside = np.zeros((len(draws), draws.per_draw["gates"].shape[1] + 1, clusters))
    if not posterior.has_classes:
        labels = posterior.labels[tracked_rows(posterior.rows)]
        for number, tracked in enumerate(draws.per_draw["tracked_labels"]):
            shared = contingency(tracked, labels)
            component, cluster = np.nonzero(2 * shared > shared.sum(axis=1, keepdims=True))
            inside[number, stick[draws.first[number] + component], cluster] = 1
    inside[np.arange(len(draws))[:, None], stick[posterior.matches[chain]], np.arange(clusters)] = 1
    return inside


def border_slopes(gates: np.ndarray, inside: np.ndarray, design: np.ndarray) -> np.ndarray:
    """(draw, cluster, 1 + p) from gates (draw, gate, 1 + p) and `inside` (draw, stick, cluster)."""
    logits = gates.swapaxes(0, 1) @ design.T
    taken, weights = (part.swapaxes(0, 1) for part in gate_weights(logits))
    # Raising a gate's logit moves this much weight from each later stick to that gate's.
    flows = np.triu(taken @ weights.mT, 1)
    outside = 1 - inside
    gains = inside[:, :-1] * (flows @ outside) - outside[:, :-1] * (flows @ inside)
    border = np.sum(inside * (weights @ weights.mT @ outside), axis=1, keepdims=True)
    return (gains / np.where(border > 0, border, np.inf)).mT @ gates
