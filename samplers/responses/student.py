"""Student-t noise, as normal noise with a gamma weight for each row."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from dpm_shrink.models.axes import ROW
from dpm_shrink.models.responses.student import LEAST_DF, DegreesOfFreedom, Student, log_t
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import ResponseInputs
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import lattice, random

from .gaussian import GaussianKernel

POINTS, SPACING = 5, 0.6  # of the lattice for log(ν - 2); each point costs a logarithm a row


class Tails(NamedTuple):
    df_excess: Any  # ν less its least value
    # Kept only with censoring. A t's tail is slow to compute, and given these it is a normal one.
    gamma_weights: Annotated[Any, ROW]
    skew: Any = None  # a skew-t's


class StudentKernel(Student, GaussianKernel):
    def start(self, data: Data) -> Tails:
        weights = None if data.row_data.censored is None else np.ones(len(data.y))
        return Tails(np.float64(20.0), weights)

    def given(self, latent: Tails) -> dict[str, Array]:
        return self.record(latent)._asdict() | {"gamma_weights": latent.gamma_weights}

    def is_fixed(self, data: Data) -> bool:
        return False

    def tail_moments(self, linear: Array, given: Given) -> tuple[Array, Array]:
        return linear, given["noise"] / given["gamma_weights"]

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        """A censored row's is conditional on its weight, given which its tail is a normal one."""
        found = self.log_uncensored(y - linear, given)
        if "censored" not in given:
            return found
        side, (mean, variance) = given["censored"], self.tail_moments(linear, given)
        return jnp.where(side == 0, found, log_ndtr(side * (mean - y) / jnp.sqrt(variance), 6))

    def working(self, inputs: ResponseInputs, latent: Tails) -> tuple[Tails, Working]:
        """Draw censored values, then ν with the weights integrated out, and then the weights.

        log(ν - 2) is drawn on a lattice, from its prior times the rows' t densities. With r a row's
        residual over σ, and w its power, its weight is Ga(w (ν + 1)/2, (ν + r²)/2). Given that
        weight, the row is normal.
        """
        key, data, linear, given, _ = inputs
        lay, pick, weight_key, tail_key = random.split(key, 4)
        hyper, y = data.hyper.response, self.completed(tail_key, data.y, linear, given)
        squares = jnp.where(data.real, (y - linear) ** 2 / given["noise"], 0.0)
        excess = latent.df_excess * jnp.exp(lattice.offsets(lay, POINTS, SPACING, leaps=False))
        each = data.weighted(log_t(squares, LEAST_DF + excess[:, None]))
        log_density = jnp.sum(each, 1, where=data.real)
        log_density += hyper.df_shape * jnp.log(excess) - hyper.df_rate * excess
        df = LEAST_DF + (excess := lattice.choose(pick, log_density, excess))
        gammas = random.gamma(weight_key, data.weighted(jnp.full(squares.shape, (df + 1) / 2)))
        weight = jnp.maximum(2 * gammas / (df + squares), 1e-200)  # it may underflow at a low power
        latent = Tails(excess, None if latent.gamma_weights is None else weight)
        if data.row_data.precisions is not None:
            weight *= data.row_data.precisions
        return latent, Working(y, weight, data.row_data.weights)

    def record(self, latent: Tails) -> Any:
        return DegreesOfFreedom(LEAST_DF + latent.df_excess)
