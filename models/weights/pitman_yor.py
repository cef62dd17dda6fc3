"""The Pitman-Yor and Dirichlet processes."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import Weights
from dpm_shrink.models.stored import Components, LogWeights, gammas, log_of

from .sticks import break_sticks


@dataclass(frozen=True)
class PitmanYor(Weights):
    """Sticks v_j ~ Beta(1 - d, α + j d). A discount d of 0 is the Dirichlet process."""

    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        alpha = numpyro.sample("alpha", dist.Gamma(hyper.alpha_shape, hyper.alpha_rate))
        if components == 1:  # NumPyro cannot validate an empty Beta
            return jnp.zeros(1)
        rest = alpha + hyper.discount * jnp.arange(1, components)
        sticks = numpyro.sample("sticks", dist.Beta(1 - hyper.discount, rest).to_event(1))
        return break_sticks(jnp.log(sticks), jnp.log1p(-sticks))

    def predictive(
        self, hyper: Hyper, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        """The urn: size - d, and α + count × d for a new cluster, if one may open."""
        count, discount = stored.get("count"), float(hyper.discount)
        opens = (stored.get("alpha") + count * discount) * (count < float(hyper.max_clusters))
        masses = np.where(stored.is_new, opens, stored.get("size") - discount)
        if rng is not None:
            masses = gammas(rng, masses) * (masses > 0)  # a Dirichlet, once normalised
        log_masses = log_of(masses)
        return lambda design: log_masses
