"""The clusters' shares in the population that weighted rows stand for.

The sampler counts each row once in its cluster's share. Where one group's rows are heavier than
another's, predictions give it more, by a factor that raking finds.
"""

import numpy as np

from .components import Components

_ROUNDS = 12  # of iterative proportional fitting, which has settled by then


def log_raking_factors(
    components: Components, log_shares: np.ndarray, labels: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(component,) what to add to the log weights. It is 0 where the rows' weights are equal.

    Args:
        log_shares: (rows, component) the mixture's log weights at each row's covariates.
        labels: (draw, rows) each row's cluster.
        weights: (rows,) the user's.
    """
    weights, shares = weights / weights.mean(), np.exp(log_shares)
    nested = components.home != np.arange(len(components))  # these count toward their clusters
    np.add.at(shares.T, components.home[nested], shares.T[nested])
    shares[:, nested] = 0.0
    held = components.of_labels(labels).ravel()
    rows = np.bincount(held, minlength=len(components))
    weight = np.bincount(held, np.tile(weights, len(labels)), len(components))
    # Each cluster's expected number of rows, at the mean weight of those that it holds.
    wanted, factors = shares.sum(axis=0) * weight / np.maximum(rows, 1), np.ones(len(components))
    for _ in range(_ROUNDS):
        totals = np.add.reduceat(shares * factors, components.first, axis=1)
        found = factors * (weights @ (shares / totals[:, components.draw_of]))
        occupied = (wanted > 0) & (found > 0)
        factors[occupied] *= wanted[occupied] / found[occupied]
    return np.log(factors)[components.home]
