"""Responses that are whole numbers. Their formulas take NumPy or JAX arrays, as `xp` says."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

from .quantiles import evenly_spread, strata_for

LARGEST = 2.0**53  # up to which float64 holds every whole number


@dataclass(frozen=True)
class Counts(Response):
    """Their `noise` is a `UnitNoise`. The abstract methods here are elementwise."""

    discrete = True

    @abstractmethod
    def log_kernel(self, y: Any, linear: Any, given: Any, xp: Any) -> Any:
        """The part of the log probability that varies with the linear predictor."""

    @abstractmethod
    def log_constant(self, y: Any, given: Any, xp: Any) -> Any: ...

    @abstractmethod
    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        """The distribution function."""

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.log_kernel(y, linear, given, np) + self.log_constant(y, given, np)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """Distribution functions are slow, so a mixture of many components is thinned first."""
        each = {name: np.broadcast_to(values, linear.shape) for name, values in given.items()}
        if (strata := strata_for(tail)) < linear.shape[1]:
            picks = evenly_spread(weights, linear, strata)
            each = {name: np.take_along_axis(values, picks, 1) for name, values in each.items()}
            linear, weights = np.take_along_axis(linear, picks, 1), np.full(picks.shape, 1 / strata)
        return np.column_stack([self._quantile(weights, linear, each, q) for q in (tail, 1 - tail)])

    def _quantile(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, level: float
    ) -> np.ndarray:
        """(rows,) the least count whose distribution function reaches `level`, by bisection.

        `weights`, `linear` and the arrays in `given` are (rows, component).
        """
        low, high = np.full(len(linear), -1.0), np.full(len(linear), LARGEST)
        while len(rows := np.flatnonzero(high - low > 1)):
            below, above = low[rows], high[rows]
            middle = np.floor(np.sqrt((below + 2) * (above + 2)) - 2).clip(below + 1, above - 1)
            own = {name: values[rows] for name, values in given.items()}
            mass = np.sum(weights[rows] * self.at_most(middle[:, None], linear[rows], own), axis=1)
            low[rows], high[rows] = np.where(mass < level, [middle, above], [below, middle])
        return high
