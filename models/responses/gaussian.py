"""A response with normal noise."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy import special
from scipy.special import log_ndtr, ndtr

from dpm_shrink.models import series
from dpm_shrink.models.parts import Response, namespace
from dpm_shrink.models.stored import Blurred, Given

from .quantiles import StandardCdf, scaled_quantiles


class Gaussian(Response):
    """y ~ N(linear, noise). The other responses with units extend it."""

    has_units = True
    is_normal: ClassVar[bool] = True

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Normal(linear, jnp.sqrt(given["noise"]))

    def log_tail(self, inside: Any, given: Given) -> Any:
        """The log probability of a censored row's tail.

        `inside` is how far the linear predictor lies inside that tail, in units of √noise.
        """
        return special.log_ndtr(inside, 6) if isinstance(inside, Array) else log_ndtr(inside)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        found = self.log_uncensored(y - linear, given)
        if (side := given.get("censored")) is None:
            return found
        inside = namespace(found).where(side == 0, 1.0, side * (linear - y)) / given["noise"] ** 0.5
        if isinstance(found, Array):
            return jnp.where(side == 0, found, self.log_tail(inside, given))
        cut = np.broadcast_to(side != 0, found.shape)  # only these, as tails are slow
        of_cut = {name: np.broadcast_to(values, found.shape)[cut] for name, values in given.items()}
        found[cut] = self.log_tail(inside[cut], of_cut)
        return found

    def log_uncensored(self, residual: Any, given: Given) -> Any:
        """The log density of each residual."""
        return -0.5 * (residual**2 / given["noise"] + series.log(2 * np.pi * given["noise"]))

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        return (y - linear) / given["noise"], 1 / given["noise"]

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear + np.sqrt(given["noise"]) * rng.standard_normal(linear.shape)

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        scales = np.sqrt(self.squared_scale(given))
        return scaled_quantiles(weights, linear, scales, self.standard_cdf(given), levels)

    def standard_cdf(self, given: Given) -> StandardCdf:
        """The distribution function of the noise, in units of sigma."""
        return lambda z, row, component: ndtr(z)

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        return linear, {**given, "noise": given["noise"] + variance}
