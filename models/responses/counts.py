"""Responses that are whole numbers. Their formulas take NumPy or JAX arrays, as `xp` says."""

from abc import abstractmethod
from typing import Any

import numpy as np

from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

from .quantiles import strata_for, thinned

LARGEST = 2.0**53  # up to which float64 holds every whole number


class Counts(Response):
    """Their `noise` is a `UnitNoise`. The abstract methods here are elementwise."""

    discrete = True

    @abstractmethod
    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        """The part of the log probability that varies with the linear predictor."""

    @abstractmethod
    def log_constant(self, y: Any, given: Any) -> Any: ...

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
            mass = np.sum(
                weights[rows] * self.at_most(middle[:, None], linear[rows], of_rows), axis=1
            )
            low[sought], high[sought] = np.where(
                mass < levels[sought], [middle, above], [below, middle]
            )
        return np.where(levels <= 0, -np.inf, np.where(levels >= 1, np.inf, high))
