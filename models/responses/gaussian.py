"""A response with normal noise."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy import special
from scipy.special import log_ndtr

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

from .quantiles import mixture_interval


@dataclass(frozen=True)
class Gaussian(Response):
    """σ² = floor + IG(a, b), once or per cluster. The floor keeps tied responses proper."""

    parameters: ClassVar[tuple[str, ...]] = ("noise",)
    has_units = True
    is_normal: ClassVar[bool] = True

    per_cluster: bool = False
    learn_scale: bool = False

    def noise(self, hyper: Hyper, components: int) -> Array:
        scale = hyper.noise_scale
        if self.learn_scale:
            shape = hyper.noise_scale_shape
            scale = jnp.asarray(numpyro.sample("noise_scale", dist.Gamma(shape, shape / scale)))
        prior = dist.InverseGamma(hyper.noise_shape, scale)
        count = (components,) if self.per_cluster else ()
        excess = numpyro.sample("noise_excess", prior.expand(count).to_event())
        return jnp.broadcast_to(hyper.noise_floor + excess, (components,))

    def distribution(
        self, linear: Array, noise: Array, shape: Array | None, trials: Any = None
    ) -> dist.Distribution:
        return dist.Normal(linear, jnp.sqrt(noise))

    def log_tail(self, inside: Array, shape: Array | None) -> Array:
        return special.log_ndtr(inside, series_order=6)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        found = self._log_seen(y - linear, given)
        if "censored" in given:
            tails = np.broadcast_to(given["censored"] != 0, found.shape)
            own = {name: np.broadcast_to(v, found.shape)[tails] for name, v in given.items()}
            inside = own["censored"] * (linear - y)[tails] / np.sqrt(own["noise"])
            found[tails] = self._log_unseen(inside, own)
        return found

    def _log_seen(self, residual: np.ndarray, given: Given) -> np.ndarray:
        return -0.5 * (residual**2 / given["noise"] + np.log(2 * np.pi * given["noise"]))

    def _log_unseen(self, inside: np.ndarray, given: Given) -> np.ndarray:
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

    def sharpness(self, y: np.ndarray, given: Given) -> np.ndarray:
        return 1 / given["noise"]
