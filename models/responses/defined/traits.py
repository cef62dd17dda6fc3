"""What can be learnt of a definition by trying it out."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from .definition import OVERFLOWING, Definition

_DRAWS, _VARIANTS = 2000, 8
_START = -2.0, 10.0  # the range of a free parameter's start, as a vague prior's median can be wild
_ETAS = np.array([-1.0, 0.5, 1.0, 2.0])
_KNOTS = 256
_NEARLY = 3.0  # nats a row


class Traits(NamedTuple):
    free: np.ndarray  # where chains start
    variants: np.ndarray  # (variant, size) values of the parameters: the start's, then the prior's
    discrete: bool
    has_mean: bool
    has_cdf: bool
    has_tails: bool  # whether that can be differentiated, as censoring needs
    link: str  # "identity", "log", "logit" or "other"
    shift: float  # what the link of the mean is at a linear predictor of 0
    concave: bool
    smooth: bool  # whether the second derivative tells what a row says, as at a kink it does not
    typical: float  # a response, which stands in where a row has none
    holds_zero: bool


@lru_cache(maxsize=64)
def traits(definition: Definition) -> Traits:
    """Found from draws at the parameters' prior medians.

    A kink shows as a mean curvature well below the mean squared score, which it would otherwise
    equal.
    """
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), 200)
        draws = np.asarray(jax.jit(jax.vmap(definition.free_draw))(keys))
        free = np.median(draws, axis=0).clip(*_START).round(2)
        each = np.vstack([free, free + 0.1, draws[:_VARIANTS]])
        variants = np.asarray(jax.jit(jax.vmap(definition.constrained))(each)[0])
        values, one, kinds = [*variants[0]], jnp.ones(()), []
        jax.eval_shape(lambda *at: kinds.append(definition.at(*at).support), variants[0], one)
        has_mean = _has(definition.mean, variants[0], one)
        has_cdf = _has(definition.at_most, variants[0], one, one)
        has_tails = _has(definition.curvature, variants[0], one, one, one)
    y = definition.evaluate("draw", values, 1.0, np.arange(_DRAWS))
    scores, curvatures = (definition.evaluate(m, values, 1.0, y) for m in ("score", "curvature"))
    smooth = bool(curvatures.mean() > 0.7 * np.mean(scores**2))
    means = mean_of(definition, has_mean, values, _ETAS)
    return Traits(
        *(free, variants, kinds[0].is_discrete, has_mean, has_cdf),
        has_tails and not kinds[0].is_discrete,
        *_link(means),
        *(smooth and bool(curvatures.min() >= 0), smooth),
        float(np.sort(y)[_DRAWS // 2]),
        bool(possible(definition, variants, np.zeros(1))[0]),
    )


def _has(method: Callable[..., Any], *arguments: Any) -> bool:
    try:
        jax.eval_shape(method, *arguments)
    except (NotImplementedError, ValueError, TypeError):
        return False
    return True


def _link(means: np.ndarray) -> tuple[str, float]:
    """The link under which the means at `_ETAS` are η plus a constant, and that constant."""
    for name, link in (("identity", np.asarray), ("log", np.log), ("logit", logit)):
        with np.errstate(all="ignore"):
            gaps = link(means) - _ETAS
            if np.ptp(gaps) < 0.01:
                return name, float(gaps.mean())
    return "other", 0.0


def mean_of(definition: Definition, has_mean: bool, values: list[Any], eta: Any) -> np.ndarray:
    """By quadrature wherever the distribution gives none."""
    eta, *values = np.broadcast_arrays(eta, *values)
    found = definition.evaluate("mean", values, eta) if has_mean else np.full(eta.shape, np.nan)
    lacking = ~np.isfinite(found) & ~(np.isinf(found) & (abs(eta) > OVERFLOWING))
    if lacking.any():
        of_lacking = [value[lacking] for value in values]
        found[lacking] = definition.evaluate("summed_mean", of_lacking, eta[lacking])
    return found


def possible(definition: Definition, variants: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(rows,) whether each response has a density at some linear predictor and parameters."""
    found = np.isfinite(definition.evaluate("log_density", [*variants[1]], 1.0, y))
    doubted, which = np.unique(y[~found], return_inverse=True)
    values, held = [*variants[1:].T[..., None]], np.zeros(len(doubted), bool)
    for eta in (0.0, -OVERFLOWING, -5.0, 5.0, OVERFLOWING, doubted):
        held |= np.isfinite(definition.evaluate("log_density", values, eta, doubted[None])).any(0)
    found[~found] = held[which]
    return found


def likeliest(definition: Definition, y: np.ndarray) -> np.ndarray:
    """(rows,) roughly, the linear predictor that best explains each response alone.

    With a known link and a continuous response, it is the link of y. Otherwise it is found on ever
    finer grids. The maximum is infinite for a count of 0 or a rating's last level, so there a
    predictor within half a nat of it is taken. For a continuous response, y itself is taken if it
    does nearly as well: near the bound of a truncated normal the maximum runs away.
    """
    known, knots = traits(definition), np.unique(y)
    if len(knots) > _KNOTS:
        knots = knots[np.linspace(0, len(knots) - 1, _KNOTS).astype(int)]
    if not known.discrete and known.link in ("identity", "log", "logit"):
        with np.errstate(all="ignore"):
            found = {"identity": np.asarray, "log": np.log, "logit": logit}[known.link](y)
        return np.nan_to_num(found - known.shift, nan=0.0, posinf=0.0, neginf=0.0)

    def heights(eta: np.ndarray) -> np.ndarray:
        found = definition.evaluate("log_density", [*known.variants[0]], eta, knots[:, None])
        return np.where(found < np.inf, found, -np.inf)

    bounded = known.discrete and known.link != "identity"
    reach, rows = np.arcsinh(OVERFLOWING if bounded else 1e15), np.arange(len(knots))
    grid = np.tile(np.sinh(np.linspace(-reach, reach, 81)), (len(knots), 1))
    for _ in range(8):
        best = heights(grid).argmax(axis=1)
        low, high = (grid[rows, np.clip(best + side, 0, grid.shape[1] - 1)] for side in (-1, 1))
        grid = np.linspace(low, high, 9, axis=1)
    mode = grid[:, 4]
    if not known.discrete and np.median(np.diff(heights(np.c_[knots, mode]))) < _NEARLY:
        return y
    if bounded:
        towards = heights(grid := mode[:, None] * np.linspace(0, 1, 121))
        enough = grid[rows, np.argmax(towards >= towards[:, -1:] - 0.5, axis=1)]
        mode = np.where(abs(mode) > 0.8 * OVERFLOWING, enough, mode)
    return np.interp(y, knots, mode)
