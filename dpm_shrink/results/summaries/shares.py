"""The mixture's weights: what share of the population each cluster is."""

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.components import Components

from .bands import bands
from .profiles import unit_worth

_DRAWS, _REPLICATES = 1000, 4  # of the labels, and of the weights given each


def shares(posterior: Posterior, prob: float = 0.9) -> pd.DataFrame:
    columns = {"cluster": np.arange(len(posterior.sizes)), **bands(share_draws(posterior).T, prob)}
    return pd.DataFrame(columns | {"assigned": posterior.sizes / posterior.units})


@remembered
def share_draws(posterior: Posterior) -> np.ndarray:
    """(draw, cluster) each draw sums to 1.

    Given a draw's labels, the weights are Dirichlet with its clusters' sizes. So they are averaged
    over the covariates that the gates see, and allow for those being a sample too.
    """
    draws, worth = posterior.pooled(_DRAWS), unit_worth(posterior)
    components = Components(draws, False)
    places = components.of_labels(posterior.by_unit(draws.per_draw["labels"]))
    totals = np.bincount(places.ravel(), np.tile(worth, len(draws)), len(components))
    totals *= worth.sum() / (worth @ worth)  # Kish's effective sizes
    stands = components.stands_for(posterior.labels)
    sizes = np.add.reduceat(totals[:, None] * stands[:, :-1], components.first)
    drawn = np.random.default_rng(0).gamma(np.tile(sizes, (_REPLICATES, 1)))
    return drawn / drawn.sum(axis=1, keepdims=True)
