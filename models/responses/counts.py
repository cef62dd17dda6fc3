"""Responses that are whole numbers, of which the Poisson is the simplest."""

from abc import abstractmethod
from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import gammaincc

from dpm_shrink.models.parts import Response, namespace
from dpm_shrink.models.series import gammaln
from dpm_shrink.models.stored import Blurred, Given

from .quantiles import strata_for, thinned

LARGEST = 2.0**53  # up to which float64 holds every whole number


class Counts(Response):
    """They have no noise variance, so `noise` is a `UnitNoise`. Methods are elementwise."""

    discrete = True

    @abstractmethod
    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        """The part of the log probability that varies with the linear predictor."""

    @abstractmethod
    def log_constant(self, y: Any, given: Any) -> Any:
        """The rest of the log probability."""

    @abstractmethod
    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        """The distribution function."""

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        return self.log_kernel(y, linear, given) + self.log_constant(y, given)

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        """The least counts whose distribution function reaches the levels, by bisection.

        Distribution functions are slow, so a mixture of many components is thinned first.
        """
        linear, *values = np.broadcast_arrays(linear, *given.values())
        if (strata := strata_for(tail)) < linear.shape[1]:
            linear, *values = thinned(weights, linear, values, strata)
            weights = np.full(linear.shape, 1 / strata)
        low, high = np.full(levels.shape, -1.0), np.full(levels.shape, LARGEST)
        while (sought := (high - low > 1) & (levels > 0) & (levels < 1)).any():
            below, above, rows = low[sought], high[sought], np.nonzero(sought)[0]
            middle = np.floor(np.sqrt((below + 2) * (above + 2)) - 2).clip(below + 1, above - 1)
            of_rows = {name: array[rows] for name, array in zip(given, values, strict=True)}
            each = self.at_most(middle[:, None], linear[rows], of_rows)
            short = np.sum(weights[rows] * each, axis=1) < levels[sought]
            low[sought], high[sought] = np.where(short, [middle, above], [below, middle])
        return np.where(levels <= 0, -np.inf, np.where(levels >= 1, np.inf, high))


_STEEPEST = 200.0  # a log rate that no count can reach, and whose rate can still be summed


def rate(linear: Any) -> Any:
    """exp(linear) elementwise, capped so that it cannot overflow."""
    xp = namespace(linear)
    return xp.exp(xp.minimum(linear, _STEEPEST))


class Poisson(Counts):
    """With mean and variance exp η."""

    link = "log"

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Poisson(rate(linear))

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return rate(linear)

    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        return y * namespace(linear).minimum(linear, _STEEPEST) - rate(linear)

    def log_constant(self, y: Any, given: Any) -> Any:
        return -gammaln(y + 1)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        return y - (mean := rate(linear)), mean

    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return gammaincc(y + 1, rate(linear))

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return rng.poisson(np.minimum(rate(linear), LARGEST))

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        return linear + variance / 2, given

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return xp.log(y + 0.5)
