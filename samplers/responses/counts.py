"""A Gaussian stand-in for a count's likelihood, at a cost that does not grow with the count.

For a row with score g(η) and a stiffness c near its information, draw z ~ N(η + g/2c, 1/4c). Were
the likelihood normal with precision c, then given z it would be exactly N(z; η, 1/2c). What it
lacks of that is the `misfit`, by which each move is corrected. Any fixed c is exact, so c is learnt
in warm-up, while the corrections are off, and then left alone.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.responses.binomial import Binomial
from dpm_shrink.models.responses.counts import Counts
from dpm_shrink.models.responses.negative_binomial import NegativeBinomial
from dpm_shrink.models.responses.poisson import Poisson, rate
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.parts import ResponseKernel
from dpm_shrink.samplers.state import Data, Seen, State, Working

MEMORY = 0.9  # of the stiffness, from one sweep of tuning to the next
LONGEST_STEP = 2.0  # of a linear predictor, while nothing corrects it
# A row that joins a cluster where it is far more informative would stall that cluster. So none has
# less than this share of the mean stiffness, in which none counts for more than `MODEST`.
LEAST_SHARE, MODEST = 0.25, 2.0
POINTS = 4  # of the lattice for the dispersion; each costs a log-gamma function a row


@dataclass(frozen=True)
class CountKernel(Counts, ResponseKernel):
    """The state's `precision` is each row's stiffness, or 0 before the first sweep."""

    @abstractmethod
    def derivatives(self, seen: Seen, linear: Array, shape: Any) -> tuple[Array, Array]:
        """The score and the information."""

    def augments(self, data: Data) -> bool:
        return False

    def start_rows(self, data: Data) -> Any:
        return None if self.augments(data) else np.zeros(len(data.y))

    def _given(self, seen: Seen, shape: Any) -> dict[str, Any]:
        return {"trials": 1.0 if seen.trials is None else seen.trials, "dispersion": shape}

    def log_likelihood(self, seen: Seen, linear: Array, noise: Array, shape: Any) -> Array:
        given = self._given(seen, shape)
        return self.log_kernel(seen.y, linear, given, jnp) + self.log_constant(seen.y, given, jnp)

    def information(self, data: Data, state: State, linear: Array) -> Array:
        return self.derivatives(data.seen(state), linear, state.shape)[1]

    def working(
        self, key: random.Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        seen, shape = data.seen(state), state.shape
        power = 1.0 if data.known.weights is None else data.known.weights
        alone = self.linearised(seen.y, seen.trials, jnp)
        of_alone = self.derivatives(seen, alone, shape)[1]
        fresh = state.precision == 0
        present = jnp.where(fresh & tuning, alone, linear())
        score, information = self.derivatives(seen, present, shape)

        stiffness = jnp.where(fresh, of_alone, state.precision)
        learnt = MEMORY * stiffness + (1 - MEMORY) * information
        learnt = jnp.clip(learnt, 1e-6, 4 * jnp.maximum(information, of_alone))
        state = state._replace(precision=jnp.where(tuning, learnt, state.precision))
        safe = jnp.maximum(jnp.maximum(learnt, information), abs(score) / (2 * LONGEST_STEP))
        stiffness = jnp.where(tuning, safe, stiffness)
        least = LEAST_SHARE * jnp.mean(jnp.minimum(stiffness, MODEST), where=data.real)
        stiffness = jnp.maximum(stiffness, least)

        weight = 2 * stiffness * power
        noise = random.normal(key, weight.shape) * jax.lax.rsqrt(2 * weight)
        target = present + score / (2 * stiffness) + noise

        def misfit(residual: Array) -> Array:
            linear = target - residual
            drift = self.derivatives(seen, linear, shape)[0] / (2 * stiffness)
            log_y = power * self.log_kernel(seen.y, linear, self._given(seen, shape), jnp)
            gap = log_y + weight * (residual**2 / 2 - (residual - drift) ** 2)
            return jnp.where(data.real & ~jnp.asarray(tuning), gap, 0.0)

        return state, Working(target, weight, misfit=misfit)


@dataclass(frozen=True)
class BinomialKernel(Binomial, CountKernel):
    def derivatives(self, seen: Seen, linear: Array, shape: Any) -> tuple[Array, Array]:
        trials, chance = self._given(seen, shape)["trials"], jax.nn.sigmoid(linear)
        return seen.y - trials * chance, trials * chance * (1 - chance)


@dataclass(frozen=True)
class PoissonKernel(Poisson, CountKernel):
    def derivatives(self, seen: Seen, linear: Array, shape: Any) -> tuple[Array, Array]:
        mean = rate(linear, jnp)
        return seen.y - mean, mean


@dataclass(frozen=True)
class NegativeBinomialKernel(NegativeBinomial, CountKernel):
    """The state's `shape` is the dispersion."""

    def start(self) -> Any:
        return np.float64(5.0)

    def derivatives(self, seen: Seen, linear: Array, shape: Any) -> tuple[Array, Array]:
        share = jax.nn.sigmoid(linear - jnp.log(shape))
        return seen.y * (1 - share) - shape * share, (seen.y + shape) * share * (1 - share)

    def working(
        self, key: random.Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        width_key, lay, pick, own = random.split(key, 4)
        hyper, means = data.hyper, linear()
        # Its posterior is narrow where counts are overdispersed, and else as wide as its prior.
        spacing = (4 / (4 + data.rows)) ** (random.uniform(width_key) / 2)
        sizes = state.shape * jnp.exp(lattice.offsets(lay, POINTS, spacing, leaps=False))
        each = data.weighted(self.log_likelihood(data.seen(state), means, means, sizes[:, None]))
        log_prior = -((jnp.log(sizes / hyper.dispersion_scale) / hyper.dispersion_spread) ** 2) / 2
        size = lattice.choose(pick, jnp.sum(each, 1, where=data.real) + log_prior, sizes)
        return super().working(own, data, state._replace(shape=size), lambda: means, tuning)

    def record(self, state: State) -> dict[str, Array]:
        return {"dispersion": state.shape}
