"""A response with Student-t noise, so that a few outliers need no group of their own."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import ndtri, polygamma, stdtr, stdtrit

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Sampler
from dpm_shrink.models.stored import Given, Labelled, Sites, Stored, log_of

from . import tails
from .gaussian import Gaussian
from .noise import PRIOR_PRECISION
from .quantiles import Standard, mixture_interval

LEAST_DF = 2.0  # so that the noise has a variance
_GRID, _FARTHEST = (65, 257), 16.0


class StudentHyper(NamedTuple):
    df_shape: Array
    df_rate: Array


class DegreesOfFreedom(NamedTuple):
    df: Any


def log_t(squares: Any, df: Any, xp: Any, log: Any) -> Any:
    """The log density of a standard t variable, given its square. Elementwise."""
    return _log_peak(df, xp) - (df + 1) / 2 * log(1 + squares / df)


def _log_peak(df: Any, xp: Any) -> Any:
    """log Γ((ν + 1)/2) - log Γ(ν/2) - log(πν)/2, by the ratio's asymptotic series at ν/2 + 8.

    It is accurate to rounding, and compiles far sooner than two log gamma functions.
    """
    x, z = df / 2, df / 2 + 8
    down = math.prod(x + k for k in range(8)) / math.prod(x + k + 0.5 for k in range(8))
    inverse, rest = 1 / z, 0.0
    for term in 691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8:
        rest = rest * inverse**2 + term
    return rest * inverse + xp.log(down**2 * z / (np.pi * df)) / 2


@dataclass(frozen=True)
class Student(Gaussian):
    """The noise is σ t_ν, with σ² as the Gaussian's and ν = 2 + Ga for all clusters."""

    Hyper, Record, is_normal = StudentHyper, DegreesOfFreedom, False
    shapes: ClassVar = {"df": "the degrees of freedom"}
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

    def log_tail(self, inside: Array, given: Given) -> Array:
        return tails.log_above(-inside, jnp.asarray(given["df"]), 2.0)

    def _log_censored(self, inside: np.ndarray, given: Given) -> np.ndarray:
        return log_of(stdtr(given["df"], inside))

    def log_uncensored(self, residual: Any, given: Given, xp: Any, log: Any) -> Any:
        return log_t(residual**2 / given["noise"], given["df"], xp, log) - log(given["noise"]) / 2

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        df, noise, residual = given["df"], given["noise"], y - linear
        return (df + 1) * residual / (df * noise + residual**2), (df + 1) / (df + 3) / noise

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear + np.sqrt(given["noise"]) * rng.standard_t(given["df"], linear.shape)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        df = given["df"]
        standard = Standard(stdtrit(df, tail), lambda z, _, own: normal_scores(z, df[own]))
        return mixture_interval(weights, linear, np.sqrt(given["noise"]), tail, standard)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear, {**given, "noise": given["noise"] + variance * (1 - 2 / given["df"])}

    def shapes_at(self, sites: Sites) -> dict[str, np.ndarray]:
        return {"df": LEAST_DF + sites["df_excess"]}

    def starting_sites(self, hyper: Any, layout: Layout, draw: Stored) -> Sites:
        return {"df_excess": draw["df"] - LEAST_DF}

    def site_widths(self, hyper: Any, layout: Layout, sites: Sites, sizes: np.ndarray) -> Sites:
        df = LEAST_DF + (excess := sites["df_excess"][0])
        each = (polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)) / 4
        each -= (df + 5) / (2 * df * (df + 1) * (df + 3))
        return {"df_excess": (sizes.sum() * max(each, 0.0) * excess**2 + PRIOR_PRECISION) ** -0.5}

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        return DegreesOfFreedom(**self.shapes_at(sites))


def normal_scores(z: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal quantile that matches each t quantile, and roughly its derivative. Elementwise.

    SciPy's distribution function would make intervals ten times slower. A score is nearly
    √(ν log(1 + z²/ν)), and a table of the remaining factor makes it right to 1e-4.
    """
    from scipy.ndimage import map_coordinates

    rough = np.sqrt(df * np.log1p(z * z / df))
    places = [(_GRID[0] - 1) * LEAST_DF / df, (_GRID[1] - 1) / _FARTHEST * rough]
    factor = map_coordinates(_factors(), places, order=1, mode="nearest")
    slope = np.divide(abs(z), rough * (1 + z * z / df), out=np.ones_like(z), where=rough > 0)
    return np.copysign(factor * rough, z), factor * slope


@cache
def _factors() -> np.ndarray:
    df = LEAST_DF / np.linspace(0, 1, _GRID[0]).clip(1e-7)[:, None]
    rough = np.linspace(0, _FARTHEST, _GRID[1]).clip(1e-3)
    return -ndtri(stdtr(df, -np.sqrt(df * np.expm1(rough**2 / df)))) / rough
