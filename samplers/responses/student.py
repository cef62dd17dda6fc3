"""Student-t noise, as normal noise with a gamma weight for each row."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models import series
from dpm_shrink.models.axes import ROW
from dpm_shrink.models.responses.student import LEAST_DF, DegreesOfFreedom, Student, log_t
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import lattice, random

from .gaussian import GaussianKernel

POINTS, SPACING = 5, 0.6  # of the lattice for log(ν - 2); each point costs a logarithm a row


class Tails(NamedTuple):
    df_excess: Any  # ν - 2
    # Kept only with censoring. A t's tail is slow to compute, and given these it is a normal one.
    gamma_weights: Annotated[Any, ROW]


@dataclass(frozen=True)
class StudentKernel(Student, GaussianKernel):
    noise: NoiseKernel

    def start(self, data: Data) -> Tails:
        weights = None if data.row_data.censored is None else np.ones(len(data.y))
        return Tails(np.float64(20.0), weights)

    def given(self, own: Tails) -> dict[str, Array]:
        return {"df": LEAST_DF + own.df_excess, "gamma_weights": own.gamma_weights}

    def is_fixed(self, data: Data) -> bool:
        return False

    def tail_variance(self, given: Given) -> Array:
        return given["noise"] / given["gamma_weights"]

    def working(
        self, key: random.Key, data: Data, own: Tails, linear: Array, given: Given, tuning: Any
    ) -> tuple[Tails, Working]:
        """ν with the weights integrated out, and then the weights."""
        lay, pick, weight_key, tail_key = random.split(key, 4)
        hyper, y = data.hyper.response, self.completed(tail_key, data.y, linear, given)
        squares = jnp.where(data.real, (y - linear) ** 2 / given["noise"], 0.0)
        excess = own.df_excess * jnp.exp(lattice.offsets(lay, POINTS, SPACING, leaps=False))
        each = data.weighted(log_t(squares, LEAST_DF + excess[:, None], jnp, series.log))
        log_density = jnp.sum(each, 1, where=data.real)
        log_density += hyper.df_shape * jnp.log(excess) - hyper.df_rate * excess
        df = LEAST_DF + (excess := lattice.choose(pick, log_density, excess))
        gammas = random.gamma(weight_key, data.weighted(jnp.full(squares.shape, (df + 1) / 2)))
        weight = jnp.maximum(2 * gammas / (df + squares), 1e-200)  # it may underflow at a low power
        own = Tails(excess, None if own.gamma_weights is None else weight)
        if data.row_data.precisions is not None:
            weight *= data.row_data.precisions
        return own, Working(y, weight, data.row_data.weights)

    def record(self, own: Tails) -> DegreesOfFreedom:
        return DegreesOfFreedom(LEAST_DF + own.df_excess)
