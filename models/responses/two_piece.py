"""Noise with one mode, any skew, and tails from heavy to nearly cut off, centred on its mean.

It is a skewed generalised t (Theodossiou 1998): the generalised t of tails.py, stretched by 1 + λ
above its mode and by 1 - λ below. Its power rises with ν, from Student's 2 towards 10, so one
parameter runs from outliers through the normal to noise that is almost uniform.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.ndimage import map_coordinates
from scipy.special import betainc

from dpm_shrink.models import series
from dpm_shrink.models.parts import Sampler, namespace, special
from dpm_shrink.models.stored import Given

from . import tails
from .quantiles import StandardCdf
from .student import LEAST_DF, Skewed

MOST_STRETCH = 0.95  # |λ|. At 1, one side would be a wall
_LOG_DF = np.linspace(-4.0, 12.0, 161)  # log(ν - 2), on which the tails are tabulated
_PLACES = np.linspace(0.0, 8.0, 1601)  # and asinh |z|


class TwoPieceHyper(NamedTuple):
    skew_scale: Array


def power_of(df: Any) -> Any:
    return 2 + 8 * df / (df + 400)


def stretch_of(skew: Any) -> Any:
    """λ, from a skew that may be any number."""
    return MOST_STRETCH * skew / namespace(skew).sqrt(1 + skew * skew)


def _standardised(residual: Any, given: Given) -> tuple[Any, Any, Any]:
    """The distance from the mode in units of that side's scale; λ; and log B(1/p, ν/p)."""
    xp, stretch = namespace(residual, given["df"]), stretch_of(given["skew"])
    log_beta, mean_distance = tails.constants(given["df"], power_of(given["df"]))
    z = residual / xp.sqrt(given["noise"]) + 2 * stretch * mean_distance
    return z / xp.where(z > 0, 1 + stretch, 1 - stretch), stretch, log_beta


class TwoPiece(Skewed):
    """log(ν - 2) is normal about 2.5 with sd 1.5, and the skew is normal about 0."""

    Hyper, Record = TwoPieceHyper, None

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        df = LEAST_DF + jnp.exp(sample("df_log_excess", dist.Normal(2.5, 1.5)))
        return {"df": df, "skew": sample("skew", dist.Normal(0.0, hyper.skew_scale))}

    def log_uncensored(self, residual: Any, given: Given) -> Any:
        (z, _, log_beta), df = _standardised(residual, given), given["df"]
        found = tails.log_density(z, df, power_of(df), log_beta)
        return found - series.log(given["noise"]) / 2

    def log_tail(self, inside: Any, given: Given) -> Any:
        """A lower tail is turned into an upper one, in which `upper` is the mass above the mode."""
        sign, df = namespace(inside).where(given["censored"] < 0, -1.0, 1.0), given["df"]
        z, stretch, _ = _standardised(-sign * inside * given["noise"] ** 0.5, given)
        z, upper = sign * z, (1 + sign * stretch) / 2
        if isinstance(z, Array):
            return tails.log_above(z, jnp.asarray(df), power_of(df), upper)
        beyond = _beyond(z, df)
        return np.log(np.where(z > 0, upper * beyond, 1 - (1 - upper) * beyond) + 1e-300)

    def noise_from(self, gamma: Any, normal: Any, given: Given) -> Any:
        """|z|ᵖ/ν is a ratio of gamma variables, and z is above 0 with probability (1 + λ)/2."""
        df, stretch, power = given["df"], stretch_of(given["skew"]), power_of(given["df"])
        distance = (df * gamma(1 / power) / gamma(df / power)) ** (1 / power)
        xp = namespace(distance)
        side = xp.where(2 * special(xp).ndtr(normal()) < 1 + stretch, stretch + 1, stretch - 1)
        mean = 2 * stretch * tails.constants(df, power)[1]
        return given["noise"] ** 0.5 * (side * distance - mean)

    def standard_cdf(self, given: Given) -> StandardCdf:
        """From a table of the tails. The skew may differ between rows, but ν may not."""
        df, stretches = given["df"], np.atleast_2d(stretch_of(given["skew"]))
        mean_distance = tails.constants(df, power_of(df))[1]
        of_df = np.interp(np.log(df - LEAST_DF), _LOG_DF, np.arange(len(_LOG_DF)))

        def cdf(z: np.ndarray, row: np.ndarray, component: np.ndarray) -> np.ndarray:
            stretch = stretches[row % len(stretches), component]
            z = z + 2 * stretch * mean_distance[component]
            width = 1 + np.copysign(1.0, z) * stretch
            places = of_df[component], np.arcsinh(abs(z) / width) / _PLACES[1]
            log_beyond = map_coordinates(_log_beyond_table(), places, order=1, mode="nearest")
            beyond = width / 2 * np.exp(log_beyond)
            return np.where(z > 0, 1 - beyond, beyond)

        return cdf


def _beyond(z: np.ndarray, df: np.ndarray) -> np.ndarray:
    """P(|Z| > |z|). Near 0 the usual form would lose its digits."""
    power = power_of(df)
    t = tails.reach(z, df, power)
    near = 1 - betainc(1 / power, df / power, t / (1 + t))
    return np.where(near > 0.01, near, betainc(df / power, 1 / power, 1 / (1 + t)))


@cache
def _log_beyond_table() -> np.ndarray:
    """(log(ν - 2), asinh |z|). SciPy's function itself would make intervals ten times slower."""
    return np.log(_beyond(np.sinh(_PLACES), LEAST_DF + np.exp(_LOG_DF[:, None])) + 1e-300)
