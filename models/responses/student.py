"""Student-t noise, under which a few outliers form no group, and its skewed kin."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.ndimage import map_coordinates
from scipy.special import ndtr, ndtri, polygamma, stdtr

from dpm_shrink.models import series
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Response, Sampler
from dpm_shrink.models.stored import Blurred, Given, Labelled, Sites, Stored, log_of

from . import tails
from .gaussian import Gaussian
from .noise import PRIOR_PRECISION
from .quantiles import StandardCdf

LEAST_DF = 2.0  # so that the noise has a variance
_GRID, _FARTHEST = (65, 257), 16.0


class StudentHyper(NamedTuple):
    df_shape: Array
    df_rate: Array


class DegreesOfFreedom(NamedTuple):
    df: Any


def log_t(squares: Any, df: Any) -> Any:
    """The log density of a standard t variable, given its square. Elementwise."""
    log_peak = series.gammaln((df + 1) / 2) - series.gammaln(df / 2) - series.log(np.pi * df) / 2
    return log_peak - (df + 1) / 2 * series.log(1 + squares / df)


class Student(Gaussian):
    """The noise is σ t_ν, with σ² as the Gaussian's and ν = 2 + Ga for all clusters."""

    Hyper: ClassVar[Any] = StudentHyper
    Record: ClassVar[Any] = DegreesOfFreedom
    is_normal = False
    shapes: ClassVar = {"df": "the degrees of freedom"}
    sentences: ClassVar = {
        "df": "The noise has {} degrees of freedom (the fewer, the more outliers), so its size is "
        "a scale and not an sd."
    }
    computed = ("df",)
    # σ is then at least half a step of a rounded response. With less, a group on each of its
    # values would beat one regression.
    floor_factor = 3.0
    least_df: ClassVar[float] = LEAST_DF

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        excess = sample("df_excess", dist.Gamma(hyper.df_shape, hyper.df_rate))
        return {"df": self.least_df + excess}

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.StudentT(given["df"], linear, jnp.sqrt(given["noise"]))

    def log_tail(self, inside: Any, given: Given) -> Any:
        if isinstance(inside, Array):
            return tails.log_above(-inside, jnp.asarray(given["df"]), 2.0)
        return log_of(stdtr(given["df"], inside))

    def log_uncensored(self, residual: Any, given: Given) -> Any:
        return log_t(residual**2 / given["noise"], given["df"]) - series.log(given["noise"]) / 2

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        df, noise, residual = given["df"], given["noise"], y - linear
        return (df + 1) * residual / (df * noise + residual**2), (df + 1) / (df + 3) / noise

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear + np.sqrt(given["noise"]) * rng.standard_t(given["df"], linear.shape)

    def standard_cdf(self, given: Given) -> StandardCdf:
        return lambda z, row, component: _tabulated_cdf(z, given["df"][component])

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        return linear, {**given, "noise": given["noise"] + variance * (1 - 2 / given["df"])}

    def starting_sites(self, hyper: Any, layout: Layout, draw: Stored) -> Sites:
        return {"df_excess": draw["df"] - LEAST_DF}

    def site_widths(self, hyper: Any, layout: Layout, sites: Sites, sizes: np.ndarray) -> Sites:
        """From the Fisher information of ν."""
        df = LEAST_DF + (excess := sites["df_excess"][0])
        each = (polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)) / 4
        each -= (df + 5) / (2 * df * (df + 1) * (df + 3))
        return {"df_excess": (sizes.sum() * max(each, 0.0) * excess**2 + PRIOR_PRECISION) ** -0.5}

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        return DegreesOfFreedom(LEAST_DF + sites["df_excess"])


def _tabulated_cdf(z: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Student's distribution function, elementwise. SciPy's would make intervals ten times slower.

    The matching normal quantile is nearly √(ν log(1 + z²/ν)), and a table of the remaining factor
    makes it right to 1e-4.
    """
    rough = np.sqrt(df * np.log1p(z * z / df))
    places = [(_GRID[0] - 1) * LEAST_DF / df, (_GRID[1] - 1) / _FARTHEST * rough]
    factor = map_coordinates(_factors(), places, order=1, mode="nearest")
    return ndtr(np.copysign(factor * rough, z))


@cache
def _factors() -> np.ndarray:
    """(ν, rough score) the normal score of a t variable over its rough value."""
    df = LEAST_DF / np.linspace(0, 1, _GRID[0]).clip(1e-7)[:, None]
    rough = np.linspace(0, _FARTHEST, _GRID[1]).clip(1e-3)
    return -ndtri(stdtr(df, -np.sqrt(df * np.expm1(rough**2 / df)))) / rough


class Skewed(Student):
    """Heavy-tailed noise with a skew, centred on its mean: that of skewt.py or two_piece.py."""

    shapes: ClassVar = {**Student.shapes, "skew": "the skew"}
    sentences: ClassVar = {
        **Student.sentences,
        "skew": "Its skew is {}: above 0, the longer tail is the upper one.",
    }

    @abstractmethod
    def noise_from(
        self, gamma: Callable[..., Any], normal: Callable[..., Any], given: Given
    ) -> Any:
        """Draws of the noise, made from those of `gamma(shape)` and of `normal()`."""

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return Response.distribution(self, linear, given)

    def sample(self, key: Array, linear: Array, given: Given) -> Array:
        keys, shape = iter(jax.random.split(key, 3)), linear.shape
        normal = partial(jax.random.normal, next(keys), shape)
        noise = self.noise_from(lambda a: jax.random.gamma(next(keys), a, shape), normal, given)
        return linear + noise

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        gamma = partial(rng.standard_gamma, size=linear.shape)
        return linear + self.noise_from(gamma, partial(rng.standard_normal, linear.shape), given)
