"""Counts, through a Gaussian surrogate whose cost does not grow with the count.

Each row's curvature is learnt in warm-up, while the corrections are off, and then left alone.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import ROW
from dpm_shrink.models.responses.binomial import Binomial
from dpm_shrink.models.responses.counts import Counts
from dpm_shrink.models.responses.negative_binomial import Dispersion, NegativeBinomial
from dpm_shrink.models.responses.poisson import Poisson
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core.parts import NoiseKernel, ResponseKernel
from dpm_shrink.samplers.core.state import Data, Working
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.regression.surrogate import LONGEST_STEP, gaussian_surrogate

MEMORY = 0.9  # of the curvature, from one sweep of tuning to the next
# Above every row's own estimate. A row of little weight can be flung further, and would then
# outweigh all others, so while nothing corrects it, it is pulled back from here.
FARTHEST = 5.0
# A row that joins a cluster where it is far more informative would stall that cluster. So no row's
# curvature is below this share of the mean, which is taken with each capped at `MODEST`.
LEAST_SHARE, MODEST = 0.25, 2.0
POINTS = 4  # of the lattice for the dispersion; each costs a log-gamma function a row


class Surrogate(NamedTuple):
    curvature: Annotated[Any, ROW]  # 0 before the first sweep
    dispersion: Any = None  # a negative binomial's


@dataclass(frozen=True)
class CountKernel(Counts, ResponseKernel):
    noise: NoiseKernel

    def augments(self, data: Data) -> bool:
        return False

    def start(self, data: Data) -> Surrogate:
        return Surrogate(None if self.augments(data) else np.zeros(len(data.y)))

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        return self.log_kernel(y, linear, given, jnp) + self.log_constant(y, given, jnp)

    def working(
        self, key: random.Key, data: Data, own: Surrogate, linear: Array, given: Given, tuning: Any
    ) -> tuple[Surrogate, Working]:
        alone, fresh = self.linearised(data.y, given.get("trials"), jnp), own.curvature == 0
        of_alone = self.information(data.y, alone, given)
        highest = jnp.max(alone, where=data.real, initial=0.0) + FARTHEST
        present = jnp.where(tuning, jnp.where(fresh, alone, jnp.minimum(linear, highest)), linear)
        score, information = self.derivatives(data.y, present, given, jnp)

        curvature = jnp.where(fresh, of_alone, own.curvature)
        learnt = MEMORY * curvature + (1 - MEMORY) * information
        learnt = jnp.clip(learnt, 1e-6, 4 * jnp.maximum(information, of_alone))
        safe = jnp.maximum(jnp.maximum(learnt, information), abs(score) / (2 * LONGEST_STEP))
        curvature = jnp.where(tuning, safe, curvature)
        least = LEAST_SHARE * jnp.mean(jnp.minimum(curvature, MODEST), where=data.real)
        working = gaussian_surrogate(
            *(key, data, present, jnp.maximum(curvature, least)),
            log_likelihood=lambda linear: self.log_kernel(data.y, linear, given, jnp),
            score=lambda linear: self.derivatives(data.y, linear, given, jnp)[0],
            tuning=tuning,
        )
        return own._replace(curvature=jnp.where(tuning, learnt, own.curvature)), working


@dataclass(frozen=True)
class BinomialKernel(Binomial, CountKernel):
    noise: NoiseKernel


@dataclass(frozen=True)
class PoissonKernel(Poisson, CountKernel):
    noise: NoiseKernel


@dataclass(frozen=True)
class NegativeBinomialKernel(NegativeBinomial, CountKernel):
    noise: NoiseKernel

    def start(self, data: Data) -> Surrogate:
        return super().start(data)._replace(dispersion=np.float64(5.0))

    def working(
        self, key: random.Key, data: Data, own: Surrogate, linear: Array, given: Given, tuning: Any
    ) -> tuple[Surrogate, Working]:
        width_key, lay, pick, rest_key = random.split(key, 4)
        hyper = data.hyper.response
        # Its posterior is narrow where counts are overdispersed, and else as wide as its prior.
        spacing = (4 / (4 + data.rows)) ** (random.uniform(width_key) / 2)
        sizes = own.dispersion * jnp.exp(lattice.offsets(lay, POINTS, spacing, leaps=False))
        each = data.weighted(self.log_likelihood(data.y, linear, {"dispersion": sizes[:, None]}))
        log_prior = -((jnp.log(sizes / hyper.dispersion_scale) / hyper.dispersion_spread) ** 2) / 2
        size = lattice.choose(pick, jnp.sum(each, 1, where=data.real) + log_prior, sizes)
        own, given = own._replace(dispersion=size), {**given, "dispersion": size}
        return super().working(rest_key, data, own, linear, given, tuning)

    def record(self, own: Surrogate) -> Dispersion:
        return Dispersion(own.dispersion)
