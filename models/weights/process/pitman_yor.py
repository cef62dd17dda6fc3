"""The Pitman-Yor and Dirichlet processes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import softmax

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Weights, special
from dpm_shrink.models.stored import Components, Labelled, LogWeights, Sites, Stored, gammas, log_of
from dpm_shrink.models.weights.sticks import break_sticks


class ProcessHyper(NamedTuple):
    alpha_shape: Array
    alpha_rate: Array
    discount: Array
    max_clusters: Array


class Concentration(NamedTuple):
    alpha: Any


def log_alpha_density(
    hyper: ProcessHyper, alpha: Any, rows: Any, count: Any, most: int, xp: Any
) -> Any:
    """(points,) the log density of log α, up to a constant, at (points,) values of α.

    It is conditional on `rows` rows forming `count` clusters. `most` is a static bound on `count`.
    """
    opened = xp.arange(1, most)
    openings = xp.log(alpha[:, None] + hyper.discount * opened)
    rising = xp.diff(special(xp).gammaln(alpha[:, None] + xp.stack([1, rows])))[:, 0]
    prior = hyper.alpha_shape * xp.log(alpha) - hyper.alpha_rate * alpha
    return prior + xp.sum(openings, axis=1, where=opened < count) - rising


class PitmanYor(Weights):
    """Sticks v_j ~ Beta(1 - d, α + j d). A discount d of 0 is the Dirichlet process."""

    Hyper, Record = ProcessHyper, Concentration

    def log_weights(self, hyper: ProcessHyper, design: Array, components: int) -> Array:
        alpha = numpyro.sample("alpha", dist.Gamma(hyper.alpha_shape, hyper.alpha_rate))
        if components == 1:  # NumPyro cannot validate an empty Beta
            return jnp.zeros(1)
        rest = alpha + hyper.discount * jnp.arange(1, components)
        sticks = numpyro.sample("sticks", dist.Beta(1 - hyper.discount, rest).to_event(1))
        return break_sticks(jnp.log(sticks), jnp.log1p(-sticks), jnp)

    def predictive(
        self, hyper: ProcessHyper, layout: Layout, stored: Components, rng: Any
    ) -> LogWeights:
        """The Pólya urn: size - d, and α + count × d for a new cluster, if one may open."""
        count, discount = stored.get("count"), float(hyper.discount)
        opens = (stored.get("alpha") + count * discount) * (count < float(hyper.max_clusters))
        masses = np.where(stored.is_new, opens, stored.get("size") - discount)
        if rng is not None:
            masses = gammas(rng, masses) * (masses > 0)  # a Dirichlet, once normalised
        log_masses = log_of(masses)
        return lambda design: log_masses

    def starting_sites(self, hyper: ProcessHyper, layout: Layout, draw: Stored) -> Sites:
        size = draw["size"]
        return {"alpha": draw["alpha"], "sticks": (size / np.cumsum(size[::-1])[::-1])[:-1]}

    def site_widths(self, hyper: Any, layout: Layout, sites: Sites, sizes: np.ndarray) -> Sites:
        return {"sticks": np.sqrt(1 / sizes[:-1] + 1 / (sizes.sum() - np.cumsum(sizes)[:-1]))}

    def record_at(
        self, hyper: ProcessHyper, layout: Layout, sites: Sites, labelled: Labelled
    ) -> Concentration:
        """α given the partition, on a fine grid.

        The site's α is too large: the last stick takes all that is left, so α never learns
        that so many rows opened no further cluster.
        """
        grid = hyper.alpha_shape / hyper.alpha_rate * np.exp(np.linspace(-40, 15, 55_001))
        counts, alpha = labelled.clusters, np.empty(len(labelled.clusters))
        for count in np.unique(counts):
            chances = softmax(log_alpha_density(hyper, grid, labelled.rows, count, count, np))
            alpha[counts == count] = labelled.rng.choice(grid, np.sum(counts == count), p=chances)
        return Concentration(alpha)
