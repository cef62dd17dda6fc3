"""A response with Student-t noise, so that a few outliers need no group of their own."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import betainc
from scipy.special import gammaln, ndtri, stdtr, stdtrit

from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.stored import Given, log_of

from .gaussian import Gaussian
from .quantiles import Standard, mixture_interval

LEAST_DF = 2.0  # so that the noise has a variance
_GRID, _FARTHEST = (65, 257), 16.0


@dataclass(frozen=True)
class Student(Gaussian):
    """The noise is σ t_ν, with σ² as the Gaussian's and ν = 2 + Ga for all clusters."""

    parameters, is_normal = ("noise", "df"), False
    # σ is then at least half a step of a rounded response. With less, a group on each of its
    # values would beat one regression.
    floor_factor = 3.0

    def shape(self, hyper: Hyper) -> Array:
        return jnp.asarray(numpyro.sample("df_excess", dist.Gamma(hyper.df_shape, hyper.df_rate)))

    def distribution(
        self, linear: Array, noise: Array, shape: Array | None, trials: Any = None
    ) -> dist.Distribution:
        assert shape is not None
        return dist.StudentT(LEAST_DF + shape, linear, jnp.sqrt(noise))

    def log_tail(self, inside: Array, shape: Array | None) -> Array:
        assert shape is not None
        df = LEAST_DF + shape
        lesser = betainc(df / 2, 0.5, df / (df + inside**2)) / 2
        return jnp.log(jnp.where(inside < 0, lesser, 1 - lesser))

    def _log_unseen(self, inside: np.ndarray, given: Given) -> np.ndarray:
        return log_of(stdtr(given["df"], inside))

    def _log_seen(self, residual: np.ndarray, given: Given) -> np.ndarray:
        df, width = given["df"], given["df"] * given["noise"]
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(np.pi * width) / 2
        return constant - (df + 1) / 2 * np.log1p(residual**2 / width)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear + np.sqrt(given["noise"]) * rng.standard_t(given["df"], linear.shape)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        df = given["df"]
        standard = Standard(stdtrit(df, tail), lambda z, own: normal_scores(z, df[own]))
        return mixture_interval(weights, linear, np.sqrt(given["noise"]), tail, standard)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear, {**given, "noise": given["noise"] + variance * (1 - 2 / given["df"])}


def normal_scores(z: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal quantile that matches each t quantile, and roughly its derivative.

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
