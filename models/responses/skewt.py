"""Noise that is skewed and heavy-tailed but has one mode, so that it cannot absorb a group.

It is the generalised hyperbolic skew-t (Aas and Haff 2006), centred on its mean:

    ε = s √(ν/2) (w / E w - 1) + τ √w z,    w ~ IG(ν/2, ν/2),  z ~ N(0, 1).

The skew s has the response's units, and does not scale with the noise τ². So given w a row is
normal about a mean that τ does not move, and every kernel for normal noise applies.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import ndtri

from dpm_shrink.models.parts import Sampler, special
from dpm_shrink.models.stored import Given

from .bessel import log_bessel_ratio
from .quantiles import Standard, lower_quantile
from .student import Student, log_t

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


def standardised(residual: Any, given: Given, xp: Any) -> tuple[Any, Any]:
    """r and b, for which r = b w + √w z."""
    unit, df = 1 / xp.sqrt(given["noise"]), given["df"]
    shift = given["skew"] * xp.sqrt(df / 2)
    return (residual + shift) * unit, shift * (1 - 2 / df) * unit


def log_skew_t(residual: Any, given: Given, xp: Any, log: Any) -> Any:
    (r, b), df = standardised(residual, given, xp), given["df"]
    tilt = b * r + log_bessel_ratio((df + 1) / 2, abs(b) * xp.sqrt(df + r * r), xp, log)
    return log_t(r * r, df, xp, log) + tilt - log(given["noise"]) / 2


def _log_tail(inside: Any, given: Given, xp: Any) -> Any:
    """A normal tail, averaged over w by the trapezium rule."""
    own = {name: xp.asarray(given[name])[..., None] for name in ("df", "skew", "noise", "censored")}
    half, unit, tail, total = own["df"] / 2, own["censored"] / xp.sqrt(own["noise"]), 0.0, 0.0
    for nodes in _NODES:
        w = xp.exp(log_w := nodes / xp.sqrt(half))
        mass = xp.exp(half * (1 - log_w - 1 / w)) * np.hypot(1, nodes)
        each = special(xp).ndtr((inside[..., None] + unit * drift(w, own)) / xp.sqrt(w))
        tail, total = tail + (mass * each).sum(-1), total + mass.sum(-1)
    return xp.log(xp.maximum(tail / total, 1e-300))


class SkewTDistribution(dist.Distribution):
    support = dist.constraints.real
    pytree_data_fields = "mean_of", "given"

    def __init__(self, mean_of: Array, given: Given) -> None:
        self.mean_of, self.given = mean_of, {name: given[name] for name in ("noise", "df", "skew")}
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (mean_of, *self.given.values()))))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape, half = sample_shape + self.batch_shape, self.given["df"] / 2
        mixing_key, normal_key = jax.random.split(key)
        w = half / jax.random.gamma(mixing_key, half, shape)
        normal = jnp.sqrt(w * self.given["noise"]) * jax.random.normal(normal_key, shape)
        return self.mean_of + drift(w, self.given) + normal

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return log_skew_t(value - self.mean_of, self.given, jnp, jnp.log)


@dataclass(frozen=True)
class SkewT(Student):
    """With ν = 4 + Ga, and a normal prior on s. At s = 0 it is Student's t."""

    Hyper: ClassVar[Any] = SkewTHyper
    Record: ClassVar[Any] = SkewTRecord
    shapes: ClassVar = {**Student.shapes, "skew": "the skew"}
    in_units = ("skew",)
    # So that it has a variance. With less, the mean can lie far out in a tail that no row shows.
    least_df = 4.0

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        skew = sample("skew", dist.Normal(0.0, hyper.skew_scale))
        return super().sample_shapes(hyper, sample) | {"skew": skew}

    def above_peak(self, given: Given) -> Any:
        """Roughly how far the mean lies above the peak, which is taken to be at the mode of w."""
        return -drift(given["df"] / (given["df"] + 2), given)

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return SkewTDistribution(linear, given)

    def log_tail(self, inside: Array, given: Given) -> Array:
        return _log_tail(inside, given, jnp)

    def _log_censored(self, inside: np.ndarray, given: Given) -> np.ndarray:
        return _log_tail(inside, given, np)

    def log_uncensored(self, residual: Any, given: Given, xp: Any, log: Any) -> Any:
        return log_skew_t(residual, given, xp, log)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """Those of a t with the same scale, which is all that a first guess needs."""
        return super().derivatives(y, linear, {**given, "noise": self.squared_scale(given)}, xp)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        w = given["df"] / rng.chisquare(given["df"], linear.shape)
        normal = np.sqrt(w * given["noise"]) * rng.standard_normal(linear.shape)
        return linear + drift(w, given) + normal

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """A component's shape is the same in every row, since a spread scales s and τ alike."""
        sds, df = np.sqrt(self.squared_scale(given)), given["df"]
        lean = np.broadcast_to(given["skew"] / sds, linear.shape)[0]
        ends = []
        for sign in (1, -1):
            centres = sign * linear + sds * drift(1.0, {"df": df, "skew": sign * lean})
            standard = _tabulated(df, sign * lean, tail)
            ends.append(sign * lower_quantile(weights, centres, sds, tail, standard))
        return np.column_stack(ends)


def _tabulated(df: np.ndarray, lean: np.ndarray, tail: float) -> Standard:
    """For (component,) noises of scale 1, measured from their mean at w = 1."""
    given = {"df": df, "skew": lean, "noise": 1 - lean**2}
    step, fine = _GRID[1] - _GRID[0], np.linspace(_GRID[0], _GRID[-1], 2 * len(_GRID) - 1)[:, None]
    density = np.exp(log_skew_t(np.sinh(fine) + drift(1.0, given), given, np, np.log))
    density *= np.cosh(fine)
    cells = step / 6 * (density[:-1:2] + 4 * density[1::2] + density[2::2])  # Simpson's rule
    # Beyond the grid a heavy tail falls as a power.
    below = np.cumsum(np.vstack([2 / df * density[0], cells]), axis=0)
    table = ndtri(np.clip(below / (below[-1] + 2 / df * density[-1]), 1e-300, 1 - 1e-16))

    def scores(z: np.ndarray, _: Any, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = (np.arcsinh(z) - _GRID[0]) / step
        left = np.clip(place, 0, len(_GRID) - 2).astype(np.intp)
        rise = np.maximum(table[left + 1, own] - table[left, own], 1e-9)
        return table[left, own] + rise * (place - left), rise / step / np.hypot(1, z)

    left, own = np.clip(np.sum(table < ndtri(tail), axis=0) - 1, 0, len(_GRID) - 2), range(len(df))
    rise = np.maximum(table[left + 1, own] - table[left, own], 1e-9)
    share = np.clip((ndtri(tail) - table[left, own]) / rise, -100, 100)
    return Standard(np.sinh(_GRID[left] + step * share), scores)
