"""A count whose variance is its mean."""

from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import gammaincc

from dpm_shrink.models.parts import namespace
from dpm_shrink.models.series import gammaln
from dpm_shrink.models.stored import Given

from .counts import LARGEST, Counts

_STEEPEST = 200.0  # a log rate that no count can reach, and whose rate can still be summed


def rate(linear: Any) -> Any:
    """exp(linear) elementwise, capped so that it cannot overflow."""
    xp = namespace(linear)
    return xp.exp(xp.minimum(linear, _STEEPEST))


class Poisson(Counts):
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

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear + variance / 2, given

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return xp.log(y + 0.5)
