"""The enriched Dirichlet process (Wade, Dunson, Petrone and Trippa 2014).

A cluster has one regression, and its covariates are a Dirichlet process mixture of *components*.
So an awkward shape in x costs more components, but no more regressions.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.stored import Components, LogWeights, gammas, log_of
from dpm_shrink.models.weights.sticks import break_sticks

from .pitman_yor import PitmanYor


class EnrichedHyper(NamedTuple):
    alpha_shape: Array
    alpha_rate: Array
    discount: Array  # always 0
    max_clusters: Array
    x_alpha_shape: Array
    x_alpha_rate: Array


class Concentrations(NamedTuple):
    alpha: Any  # α, of the clusters
    x_alpha: Any  # ψ, of the components within each cluster


class EnrichedProcess(PitmanYor):
    """Sticks Beta(1, α) for the clusters, and Beta(1, ψ) for the components within each."""

    Hyper: ClassVar[Any] = EnrichedHyper
    Record: ClassVar[Any] = Concentrations
    nests = True

    def log_covariates(
        self, hyper: EnrichedHyper, log_densities: Callable[[int], Array], clusters: int
    ) -> Array:
        """Each cluster is cut off at as many components as there are clusters."""
        x_alpha = numpyro.sample("x_alpha", dist.Gamma(hyper.x_alpha_shape, hyper.x_alpha_rate))
        each = max(clusters, 2)  # NumPyro cannot validate an empty Beta
        prior = dist.Beta(1.0, x_alpha).expand((each - 1, clusters)).to_event(2)
        sticks = numpyro.sample("x_sticks", prior)
        log_weights = break_sticks(jnp.log(sticks), jnp.log1p(-sticks), jnp)
        log_x = log_densities(clusters * each).reshape(-1, clusters, each)
        return logsumexp(log_x + log_weights.T, axis=2)

    def predictive(self, hyper: Any, layout: Layout, stored: Components, rng: Any) -> LogWeights:
        """Two urns: a cluster by its size or α, then one of its components by its size or ψ."""
        opens = stored.get("alpha") * (stored.get("n_clusters") < float(hyper.max_clusters))
        outer, size = np.where(stored.is_new, opens, stored.get("size")), stored.get("x_size")
        inner = np.where(size > 0, size, stored.get("x_alpha"))
        if rng is not None:  # Dirichlet weights, once normalised
            outer, inner = gammas(rng, outer) * (outer > 0), gammas(rng, inner)
        home = stored.home
        log_masses = log_of(outer[home] * inner / np.bincount(home, inner)[home])
        return lambda design: log_masses
