"""A response with normal noise."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy import special
from scipy.special import log_ndtr

from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

from .quantiles import mixture_interval


@dataclass(frozen=True)
class Gaussian(Response):
    has_units = True
    is_normal: ClassVar[bool] = True

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Normal(linear, jnp.sqrt(given["noise"]))

    def log_tail(self, inside: Array, given: Given) -> Array:
        return special.log_ndtr(inside, series_order=6)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        found = self.log_uncensored(y - linear, given, np, np.log)
        if "censored" in given:
            tails = np.broadcast_to(given["censored"] != 0, found.shape)
            own = {name: np.broadcast_to(v, found.shape)[tails] for name, v in given.items()}
            inside = own["censored"] * (linear - y)[tails] / np.sqrt(own["noise"])
            found[tails] = self._log_censored(inside, own)
        return found

    def log_uncensored(self, residual: Any, given: Given, xp: Any, log: Any) -> Any:
        """The log density of each residual. `log` is an argument as the sweep has a quicker one."""
        return -0.5 * (residual**2 / given["noise"] + xp.log(2 * np.pi * given["noise"]))

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        return (y - linear) / given["noise"], 1 / given["noise"]

    def _log_censored(self, inside: np.ndarray, given: Given) -> np.ndarray:
        return log_ndtr(inside)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear + np.sqrt(given["noise"]) * rng.standard_normal(linear.shape)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        return mixture_interval(weights, linear, np.sqrt(given["noise"]), tail)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear, {**given, "noise": given["noise"] + variance}
