"""A count that varies more than a Poisson one."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import betainc, expit

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.stored import Given, log_of

from .counts import log_gamma
from .poisson import Poisson


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """With mean μ and variance μ + μ²/r. The dispersion r is log-normal, and common to all."""

    parameters = ("dispersion",)

    def shape(self, hyper: Hyper) -> Array:
        prior = dist.LogNormal(jnp.log(hyper.dispersion_scale), hyper.dispersion_spread)
        return jnp.asarray(numpyro.sample("dispersion", prior))

    def distribution(
        self, linear: Array, noise: Array, shape: Array | None, trials: Any = None
    ) -> dist.Distribution:
        assert shape is not None
        return dist.NegativeBinomialLogits(shape, linear - jnp.log(shape))

    def log_kernel(self, y: Any, linear: Any, given: Any, xp: Any) -> Any:
        size = given["dispersion"]
        logits = linear - xp.log(size)
        lesser = xp.log1p(xp.exp(-abs(logits)))
        return y * (xp.minimum(logits, 0) - lesser) - size * (xp.maximum(logits, 0) + lesser)

    def log_constant(self, y: Any, given: Any, xp: Any) -> Any:
        size = given["dispersion"]
        return log_gamma(y + size, xp) - log_gamma(size, xp) - log_gamma(y + 1, xp)

    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return betainc(given["dispersion"], y + 1, expit(np.log(given["dispersion"]) - linear))

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        size = given["dispersion"]
        return super().draw(rng, linear + log_of(rng.gamma(size, 1 / size, linear.shape)), given)

    def sharpness(self, y: np.ndarray, given: Given) -> np.ndarray:
        return 1 / (1 / (y + 0.5) + 1 / given["dispersion"])
