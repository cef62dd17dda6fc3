"""A horseshoe's structure, with any distribution in place of the half-Cauchy local scale."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from .horseshoe import Horseshoe


@dataclass(frozen=True)
class LocalScale:
    """The prior of γ. A user's has a `token`, which tells it from all others of its name."""

    name: str
    distribution: Any = field(compare=False, repr=False)
    usual: float  # the median of γ²
    width: float  # roughly, the sd of log γ²
    token: str = ""

    @staticmethod
    def of(name: str, distribution: dist.Distribution, token: str = "") -> "LocalScale":
        """Summarise a distribution of γ by 1,000 draws, which set the sampler's start and steps."""
        with jax.enable_x64(True):
            draws = distribution.sample(jax.random.key(0, impl="threefry2x32"), (1000,))
        low, middle, high = 2 * np.log(np.quantile(draws, [0.16, 0.5, 0.84]).clip(1e-50, 1e50))
        usual, width = (float(f"{value:.3g}") for value in (np.exp(middle), (high - low) / 2))
        return LocalScale(name, distribution, usual, width, token)

    def log_prior(self, square: Array) -> Array:
        """Elementwise, the log density of log γ², up to a constant."""
        scale = jnp.sqrt(square)
        found = self.distribution.log_prob(scale) + jnp.log(scale)
        inside = self.distribution.support.check(scale) & (square > 0) & (square < jnp.inf)
        return jnp.where(inside, found, -jnp.inf)


@dataclass(frozen=True)
class WithLocalScale(Horseshoe):
    """The horseshoe, with γ drawn from `local_scale`."""

    local_scale: LocalScale = field(kw_only=True)

    def local_scales(self, shape: tuple[int, ...]) -> Array:
        each = self.local_scale.distribution.expand(shape).to_event()
        return jnp.asarray(numpyro.sample("local_scale", each))


@cache
def lasso() -> LocalScale:
    """γ² is exponential with mean 2, so a slope is Laplace (Park and Casella 2008)."""
    return LocalScale.of("lasso", dist.Weibull(2**0.5, 2.0))
