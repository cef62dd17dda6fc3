"""The mixture's weights: what share of the population each cluster is."""

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.components import Components
from dpm_shrink.support.checks import share

from .profiles import unit_worth

_DRAWS, _REPLICATES = 1000, 4


def shares(posterior: Posterior, prob: float = 0.9) -> pd.DataFrame:
    tail = (1 - share("prob", prob)) / 2
    bands = np.quantile(share_draws(posterior), [0.5, tail, 1 - tail], axis=0)
    columns = dict(zip(("median", "lower", "upper"), bands, strict=True))
    clusters, assigned = np.arange(len(posterior.sizes)), posterior.sizes / posterior.units
    return pd.DataFrame({"cluster": clusters, **columns, "assigned": assigned})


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
    stands = components.stands_for(posterior.labels, bool(posterior.problem.fixed_groups))
    sizes = np.add.reduceat(totals[:, None] * stands[:, :-1], components.first)
    drawn = np.random.default_rng(0).gamma(np.tile(sizes, (_REPLICATES, 1)))
    return drawn / drawn.sum(axis=1, keepdims=True)
