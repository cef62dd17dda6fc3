"""Student-t noise, as normal noise with a gamma weight for each row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from dpm_shrink.models.responses.student import LEAST_DF, Student
from dpm_shrink.samplers.numerics import lattice, random, series
from dpm_shrink.samplers.state import Data, Seen, State, Working

from .censoring import uncensored, with_tails
from .gaussian import GaussianKernel

POINTS, SPACING = 5, 0.6  # of the lattice for log(ν - 2); each point costs a logarithm a row


def _log_t(squares: Array, df: Array) -> Array:
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(jnp.pi * df) / 2
    return constant - (df + 1) / 2 * series.log(1 + squares / df)


@dataclass(frozen=True)
class StudentKernel(Student, GaussianKernel):
    """The state's `shape` is ν - 2.

    A t's tail is slow to compute. So with censoring the state keeps each row's weight as its
    `precision`, given which a censored row has a normal tail.
    """

    def start(self) -> Any:
        return np.float64(20.0)

    def start_rows(self, data: Data) -> Any:
        return None if data.known.censored is None else np.ones(len(data.y))

    def is_fixed(self, data: Data) -> bool:
        return False

    def log_likelihood(self, seen: Seen, linear: Array, noise: Array, shape: Any) -> Array:
        noise = seen.noise(noise)
        found = _log_t((seen.y - linear) ** 2 / noise, LEAST_DF + shape) - series.log(noise) / 2
        if seen.censored is None:
            return found
        return with_tails(seen, linear, noise / seen.precision, found)

    def working(
        self, key: random.Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        """ν with the weights integrated out, and then the weights."""
        lay, pick, weight_key, tail_key = random.split(key, 4)
        hyper, noise, y, means = data.hyper, self._own_noise(data, state), data.y, linear()
        if data.known.censored is not None:
            y = uncensored(tail_key, data.seen(state), means, noise / state.precision)
        squares = jnp.where(data.real, (y - means) ** 2 / noise, 0.0)
        excess = state.shape * jnp.exp(lattice.offsets(lay, POINTS, SPACING, leaps=False))
        each = data.weighted(_log_t(squares, LEAST_DF + excess[:, None]))
        log_density = jnp.sum(each, 1, where=data.real)
        log_density += hyper.df_shape * jnp.log(excess) - hyper.df_rate * excess
        state = state._replace(shape=lattice.choose(pick, log_density, excess))
        df = LEAST_DF + state.shape
        gammas = random.gamma(weight_key, data.weighted(jnp.full(squares.shape, (df + 1) / 2)))
        weight = jnp.maximum(2 * gammas / (df + squares), 1e-200)  # a light row's may underflow
        if data.known.censored is not None:
            state = state._replace(precision=weight)
        if data.known.precisions is not None:
            weight *= data.known.precisions
        return state, Working(y, weight, data.known.weights)

    def record(self, state: State) -> dict[str, Array]:
        return {"df": LEAST_DF + state.shape}
