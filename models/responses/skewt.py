"""Noise that is skewed and heavy-tailed but has one mode, so that it cannot absorb a group.

It is the generalised hyperbolic skew-t (Aas and Haff 2006), centred on its mean:

    ε = s √(ν/2) (w / E w - 1) + τ √w z,    w ~ IG(ν/2, ν/2),  z ~ N(0, 1).

The skew s has the response's units, and does not scale with the noise τ². So given w a row is
normal about a mean that τ does not move, and every kernel for normal noise applies.
"""

from typing import Any, NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import ndtr, ndtri

from dpm_shrink.models import series
from dpm_shrink.models.parts import Sampler, namespace, special
from dpm_shrink.models.stored import Given

from .bessel import log_bessel_ratio
from .quantiles import StandardCdf
from .student import Skewed, log_t

_NODES = np.sinh(np.linspace(-2.7, 4.4, 96)).reshape(4, -1)  # of log w, in units of about its sd
_GRID = np.linspace(-9.0, 9.0, 481)  # on which a distribution function is tabulated, under asinh


class SkewTHyper(NamedTuple):
    df_shape: Array
    df_rate: Array
    skew_scale: Array


class SkewTRecord(NamedTuple):
    df: Any
    skew: Any


def drift(w: Any, given: Given) -> Any:
    """The mean of the noise given w, elementwise."""
    df = given["df"]
    return given["skew"] * (df / 2) ** 0.5 * (w * (1 - 2 / df) - 1)


def standardised(residual: Any, given: Given) -> tuple[Any, Any]:
    """r and b, for which r = b w + √w z."""
    xp, df = namespace(residual), given["df"]
    unit, shift = 1 / xp.sqrt(given["noise"]), given["skew"] * xp.sqrt(df / 2)
    return (residual + shift) * unit, shift * (1 - 2 / df) * unit


class SkewT(Skewed):
    """With ν = 4 + Ga, and a normal prior on s. At s = 0 it is Student's t."""

    Hyper, Record = SkewTHyper, SkewTRecord
    in_units = ("skew",)
    # So that it has a variance. With less, the mean can lie far out in a tail that no row shows.
    least_df = 4.0

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        skew = sample("skew", dist.Normal(0.0, hyper.skew_scale))
        return super().sample_shapes(hyper, sample) | {"skew": skew}

    def above_peak(self, given: Given) -> Any:
        """Roughly how far the mean lies above the peak, which is taken to be at the mode of w."""
        return -drift(given["df"] / (given["df"] + 2), given)

    def log_tail(self, inside: Any, given: Given) -> Any:
        """A normal tail, averaged over w by the trapezium rule. It is right to about 1% far out."""
        xp, tail, total = namespace(inside), 0.0, 0.0
        at = {name: xp.asarray(values)[..., None] for name, values in given.items()}
        half, unit = at["df"] / 2, at["censored"] / xp.sqrt(at["noise"])
        for nodes in _NODES:
            w = xp.exp(log_w := nodes / xp.sqrt(half))
            mass = xp.exp(half * (1 - log_w - 1 / w)) * np.hypot(1, nodes)
            each = special(xp).ndtr((inside[..., None] + unit * drift(w, at)) / xp.sqrt(w))
            tail, total = tail + (mass * each).sum(-1), total + mass.sum(-1)
        return xp.log(xp.maximum(tail / total, 1e-300))

    def log_uncensored(self, residual: Any, given: Given) -> Any:
        (r, b), df = standardised(residual, given), given["df"]
        tilt = b * r + log_bessel_ratio((df + 1) / 2, abs(b) * namespace(r).sqrt(df + r * r))
        return log_t(r * r, df) + tilt - series.log(given["noise"]) / 2

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """Those of a t with the same scale, which is all that a first guess needs."""
        return super().derivatives(y, linear, {**given, "noise": self.squared_scale(given)}, xp)

    def noise_from(self, gamma: Any, normal: Any, given: Given) -> Any:
        w = given["df"] / 2 / gamma(given["df"] / 2)
        return drift(w, given) + (w * given["noise"]) ** 0.5 * normal()

    def standard_cdf(self, given: Given) -> StandardCdf:
        """Each component's density is integrated by Simpson's rule, and interpolated as a probit.

        A component's shape is the same in every row, since a spread scales s and τ alike.
        """
        df, lean = given["df"], np.atleast_2d(given["skew"] / np.sqrt(self.squared_scale(given)))[0]
        unit = {"df": df, "skew": lean, "noise": 1 - lean**2}
        centre, step = drift(1.0, unit), _GRID[1] - _GRID[0]
        fine = np.linspace(_GRID[0], _GRID[-1], 2 * len(_GRID) - 1)[:, None]
        density = np.exp(self.log_uncensored(np.sinh(fine) + centre, unit)) * np.cosh(fine)
        cells = step / 6 * (density[:-1:2] + 4 * density[1::2] + density[2::2])
        # Beyond the grid a heavy tail falls as a power.
        below = np.cumsum(np.vstack([2 / df * density[0], cells]), axis=0)
        table = ndtri(np.clip(below / (below[-1] + 2 / df * density[-1]), 1e-300, 1 - 1e-16))

        def cdf(z: np.ndarray, row: np.ndarray, component: np.ndarray) -> np.ndarray:
            place = (np.arcsinh(z - centre[component]) - _GRID[0]) / step
            left = np.clip(place, 0, len(_GRID) - 2).astype(np.intp)
            rise = np.maximum(table[left + 1, component] - table[left, component], 1e-9)
            return ndtr(table[left, component] + rise * (place - left))

        return cdf
