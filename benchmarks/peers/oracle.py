"""What a simulation allows at best: the yardstick for a model's test error."""

import numpy as np
from scipy import special

from dpm_shrink.simulation import Simulation


def oracle_predictions(sim: Simulation) -> np.ndarray:
    """Test predictions by least squares on the true training clusters and covariates.

    Each test row weights the clusters by its true membership probabilities given x.
    """
    predictions, log_weights = [], []
    for cluster in np.unique(sim.labels):
        rows, used = sim.labels == cluster, sim.coef[cluster] != 0
        design = np.column_stack([np.ones(rows.sum()), sim.X[np.ix_(rows, used)]])
        fitted = np.linalg.lstsq(design, sim.y[rows])[0]
        predictions.append(fitted[0] + sim.X_test[:, used] @ fitted[1:])
        distance = np.sum((sim.X_test - sim.means[cluster]) ** 2, axis=1)
        log_weights.append(np.log(sim.weights[cluster]) - distance / 2)
    return np.sum(special.softmax(log_weights, axis=0) * predictions, axis=0)
