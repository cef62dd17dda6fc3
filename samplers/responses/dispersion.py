"""A count's dispersion r, for all clusters or for each.

log r is drawn on a lattice, from its normal prior times the likelihood of the rows that share it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.responses import negative_binomial as belief
from dpm_shrink.models.responses.beta_binomial import BetaBinomial
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.parts import Model, NoiseKernel, ResponseInputs
from dpm_shrink.samplers.core.state import Data, Regressions, Working
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Moves, Stepped
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.slots import sizes, sum_by_label, take

from .counts import CountKernel, Surrogate

POINTS = 4  # of the lattice; each costs a log-gamma function a row


def _candidates(key: random.Key, width_key: random.Key, present: Array, rows: Array) -> Array:
    """(..., POINTS) a lattice through each `present` dispersion, which so many `rows` share.

    The spacing is random. The posterior is narrow if counts are overdispersed, and else as wide as
    the prior.
    """
    spacing = (4 / (4 + rows)) ** (random.uniform(width_key) / 2)
    return present[..., None] * jnp.exp(lattice.offsets(key, POINTS, spacing, leaps=False))


def _log_prior(hyper: belief.DispersionHyper, dispersion: Array) -> Array:
    return -((jnp.log(dispersion / hyper.dispersion_scale) / hyper.dispersion_spread) ** 2) / 2


class DispersedKernel(belief.Dispersed, CountKernel):
    def start(self, data: Data) -> Surrogate:
        return super().start(data)._replace(dispersion=np.float64(5.0))

    def working(self, inputs: ResponseInputs, latent: Surrogate) -> tuple[Surrogate, Working]:
        key, data, linear, given, _ = inputs
        width_key, lay, pick, rest_key = random.split(key, 4)
        tried = _candidates(lay, width_key, latent.dispersion, data.rows)
        each = self.log_likelihood(data.y, linear, {**given, "dispersion": tried[:, None]})
        log_density = jnp.sum(data.weighted(each), 1, where=data.real)
        log_density += _log_prior(data.hyper.response, tried / self.dispersion_factor)
        size = lattice.choose(pick, log_density, tried)
        inputs = inputs._replace(key=rest_key, given={**given, "dispersion": size})
        return super().working(inputs, latent._replace(dispersion=size))

    def record(self, latent: Surrogate) -> belief.Dispersion:
        return belief.Dispersion(latent.dispersion)


class NegativeBinomialKernel(belief.NegativeBinomial, DispersedKernel):
    """With one dispersion for all clusters."""


class BetaBinomialKernel(BetaBinomial, DispersedKernel):
    """Its dispersion is always common to the clusters."""


class ClusterDispersionKernel(belief.ClusterDispersion, NoiseKernel):
    """It takes the place of the noise in the state, and so goes wherever its cluster does."""

    def variance(self, hyper: belief.DispersionHyper, noise: Array) -> Array:
        return jnp.ones_like(noise)

    def given(self, hyper: belief.DispersionHyper, noise: Array) -> dict[str, Array]:
        return {"noise": self.variance(hyper, noise), "dispersion": noise}

    def draw(self, key: random.Key, hyper: belief.DispersionHyper, fit: Regressions) -> Array:
        return hyper.dispersion_scale * jnp.exp(hyper.dispersion_spread * random.normal(key))

    def record(self, dispersions: tuple[Array, Array]) -> belief.Dispersions:
        return belief.Dispersions(*dispersions)


class ClusterNegativeBinomialKernel(belief.NegativeBinomial, CountKernel):
    """With a dispersion for each cluster, which `reshape` draws."""

    reshapes = True

    def log_varying(self, y: Array, linear: Array, given: Given) -> Array:
        """All of it, since a split or a merge changes its rows' dispersion."""
        return self.log_likelihood(y, linear, given)

    def reshape(self, key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
        data, state, _ = at
        (width_key, lay, pick), fit = random.split(key, 3), state.regressions
        tried = _candidates(lay, width_key, fit.noise, 1.0 * sizes(state.labels, state.capacity))
        given = likelihood.row_parameters(model, data, state)
        given["dispersion"] = take(tried, state.labels).T
        linear = likelihood.linear_predictor(data, state)
        each = data.weighted(model.response.log_likelihood(data.y, linear, given))
        log_y = sum_by_label(jnp.where(data.real, each, 0.0).T, state.labels, state.capacity)
        chosen = lattice.choose(pick, log_y + _log_prior(data.hyper.noise, tried), tried)
        noise = jnp.where(jnp.arange(state.capacity) < state.count, chosen, fit.noise)
        return at._replace(state=state._replace(regressions=fit._replace(noise=noise))), NO_INFO
