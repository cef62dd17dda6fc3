"""Noise with one mode, any skew, and tails from heavy to nearly cut off, centred on its mean.

It is a skewed generalised t (Theodossiou 1998): the generalised t of tails.py, stretched by 1 + λ
above its mode and by 1 - λ below. Its power rises with ν, from Student's 2 towards 10, so one
parameter runs from outliers through the normal to noise that is almost uniform.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import betainc, ndtri

from dpm_shrink.models.parts import Response, Sampler, namespace
from dpm_shrink.models.stored import Given, log_of

from . import tails
from .quantiles import Standard, lower_quantile

LEAST_DF = 2.0  # so that the noise has a variance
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


def _log_density(residual: Any, given: Given) -> Any:
    (z, _, log_beta), df = _standardised(residual, given), given["df"]
    found = tails.log_density(z, df, power_of(df), log_beta)
    return found - tails.log_of_positive(given["noise"]) / 2


def _noise(gammas: Any, uniform: Any, given: Given) -> Any:
    """From gamma variables with shapes 1/p and ν/p, and a uniform one that picks the side."""
    df, stretch = given["df"], stretch_of(given["skew"])
    distance = (df * gammas[0] / gammas[1]) ** (1 / power_of(df))
    side = namespace(uniform).where(2 * uniform < 1 + stretch, stretch + 1, stretch - 1)
    mean = 2 * stretch * tails.constants(df, power_of(df))[1]
    return given["noise"] ** 0.5 * (side * distance - mean)


class TwoPieceDistribution(dist.Distribution):
    support = dist.constraints.real
    pytree_data_fields = "mean_of", "given"

    def __init__(self, mean_of: Array, given: Given) -> None:
        self.mean_of = mean_of
        self.given = {name: jnp.asarray(given[name]) for name in ("noise", "df", "skew")}
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (mean_of, *self.given.values()))))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape, df = sample_shape + self.batch_shape, self.given["df"]
        *keys, side = jax.random.split(key, 3)
        each = zip(keys, (1, df), strict=True)
        gammas = [jax.random.gamma(own, top / power_of(df), shape) for own, top in each]
        return self.mean_of + _noise(gammas, jax.random.uniform(side, shape), self.given)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return _log_density(value - self.mean_of, self.given)


@dataclass(frozen=True)
class TwoPiece(Response):
    """log(ν - 2) is normal about 2.5 with sd 1.5, and the skew is normal about 0."""

    Hyper, has_units, floor_factor = TwoPieceHyper, True, 3.0
    shapes: ClassVar = {"df": "the degrees of freedom", "skew": "the skew"}
    computed = ("df",)

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        df = LEAST_DF + jnp.exp(sample("df_log_excess", dist.Normal(2.5, 1.5)))
        return {"df": df, "skew": sample("skew", dist.Normal(0.0, hyper.skew_scale))}

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return TwoPieceDistribution(linear, given)

    def log_prob(self, y: Array, linear: Array, given: Given, powers: Array | None) -> Array:
        found = self.distribution(linear, given).log_prob(y)
        if (side := given.get("censored")) is not None:
            (z, stretch, _), df = _standardised(y - linear, given), given["df"]
            turned = jnp.where(side < 0, -1.0, 1.0)
            tail = tails.log_above(turned * z, df, power_of(df), (1 + turned * stretch) / 2)
            found = jnp.where(side == 0, found, tail)
        return found if powers is None else powers * found

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return linear

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        found = _log_density(y - linear, given)
        if "censored" not in given:
            return found
        cut = np.broadcast_to(given["censored"] != 0, found.shape)
        own = {name: np.broadcast_to(values, found.shape)[cut] for name, values in given.items()}
        z, stretch, _ = _standardised((y - linear)[cut], own)
        z, upper = own["censored"] * z, (1 + own["censored"] * stretch) / 2
        beyond = _beyond(z, own["df"])
        found[cut] = log_of(np.where(z > 0, upper * beyond, 1 - (1 - upper) * beyond) + 1e-300)
        return found

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """Those of Student's t with the same scale, which is all that a first guess needs."""
        df, noise, residual = given["df"], given["noise"], y - linear
        return (df + 1) * residual / (df * noise + residual**2), (df + 1) / (df + 3) / noise

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        df = given["df"]
        gammas = [rng.standard_gamma(top / power_of(df), linear.shape) for top in (1, df)]
        return linear + _noise(gammas, rng.random(linear.shape), given)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        df, sds = given["df"], np.sqrt(given["noise"])
        stretch = np.broadcast_to(stretch_of(given["skew"]), linear.shape)
        modes = linear - sds * stretch * (2 * tails.constants(df, power_of(df))[1])
        ends = (
            sign
            * lower_quantile(weights, sign * modes, sds, tail, _standard(df, sign * stretch, tail))
            for sign in (1, -1)
        )
        return np.column_stack([*ends])

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear, {**given, "noise": given["noise"] + variance * (1 - 2 / given["df"])}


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


def _standard(df: np.ndarray, stretch: np.ndarray, tail: float) -> Standard:
    """For (component,) ν and (rows, component) λ, measured from the mode."""
    place = np.interp(np.log(df - LEAST_DF), _LOG_DF, np.arange(len(_LOG_DF)))
    left = np.minimum(place.astype(int), len(_LOG_DF) - 2)
    share, known = (place - left)[:, None], _log_beyond_table()
    table, step = (1 - share) * known[left] + share * known[left + 1], _PLACES[1]

    def scores(z: np.ndarray, row: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        side = np.copysign(1.0, z)
        width = 1 + side * stretch[row, own]
        distance = abs(z) / width
        at = np.arcsinh(distance) / step
        cell = np.minimum(at.astype(np.intp), len(_PLACES) - 2)
        low = table[own, cell]
        fall = table[own, cell + 1] - low
        mass = np.maximum(width / 2 * np.exp(low + fall * (at - cell)), 1e-300)
        score = -side * ndtri(mass)
        density = -mass * fall / (step * width * np.sqrt(1 + distance**2))
        return score, density * np.sqrt(2 * np.pi) * np.exp(score**2 / 2)

    # A side's quantiles are roughly in proportion to its stretch, and no nearer than the mode.
    far = np.sinh(_PLACES[np.sum(table[:, 1:] > np.log(min(tail, 0.05) / 2), axis=1)])
    usual = np.sinh(_PLACES[np.sum(table[:, 1:] > np.log(2 * tail), axis=1)])
    return Standard(-usual * (1 - stretch), scores, 2 * far)
