"""A heteroscedastic response: its scatter follows the covariates, and may follow its mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from dpm_shrink.models.parts import Sampler, namespace
from dpm_shrink.models.stored import Blurred, Given

from .extended import Extended

SPREAD = "spread"
CENTRE, FLOOR = "spread_centre", "spread_floor"
# How the log scale rises and bends with the mean, and how the skew turns with it: their prior sds.
WITH_MEAN = {"spread_rise": 0.5, "spread_bend": 0.15, "skew_rise": 0.5}
_FARTHEST = 3.0  # beyond about this linear predictor, the mean has no more bearing on the scatter


class Spread(Extended):
    """The inner response's scatter, times the exponential of a predictor. The mean stays put."""

    adds = SPREAD
    follows_mean = False

    def remarks(self, draws: Callable[[str], np.ndarray]) -> list[str]:
        """What a summary says of its tie to the mean, given each parameter's draws."""
        if not self.follows_mean:
            return []
        low, high = np.quantile(draws("spread_rise"), [0.05, 0.95])
        sentence = f"The scatter {'grows' if low > 0 else 'shrinks'} as the mean rises."
        return [sentence] if low * high > 0 else []

    @property
    def spreading(self) -> "Spread":
        return self

    def log_factor(self, linear: Any, given: Given) -> Any:
        """The log of what multiplies each row's scatter."""
        return given[SPREAD]

    def scaled(self, linear: Any, given: Given) -> Given:
        """The inner response's parameters in each row."""
        log_factor = self.log_factor(linear, given)
        return self.inner.widened(given, namespace(log_factor).exp(log_factor))

    def distribution(self, linear: Array, given: Given) -> Distribution:
        return self.inner.distribution(linear, self.scaled(linear, given))

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.inner.mean(linear, given)

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        return self.inner.log_density(y, linear, self.scaled(linear, given))

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        return self.inner.derivatives(y, linear, self.scaled(linear, given), xp)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return self.inner.draw(rng, linear, self.scaled(linear, given))

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        return self.inner.quantiles(weights, linear, self.scaled(linear, given), levels, tail)

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        if self.has_units:
            variance = variance * np.exp(-2 * self.log_factor(linear, given))
        return self.inner.blurred(linear, variance, given)


@dataclass(frozen=True)
class SmoothSpread(Spread):
    """That of the smooth model, in which the scatter and any skew may also follow the row's mean.

    A draw stores each group's noise as that of its typical row, and `CENTRE` as what that leaves
    to be taken off the log factor. No row's noise falls below `FLOOR`.
    """

    follows_mean: bool = True

    @property
    def _with_mean(self) -> list[str]:
        skewed = "skew" in self.shapes
        return [name for name in WITH_MEAN if self.follows_mean and (skewed or "skew" not in name)]

    @property
    def parameters(self) -> tuple[str, ...]:
        return *self.inner.parameters, *self._with_mean, CENTRE, *[FLOOR] * self.has_units

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Array]:
        ties = {name: sample(name, dist.Normal(0.0, WITH_MEAN[name])) for name in self._with_mean}
        return self.inner.sample_shapes(hyper, sample) | ties

    def log_factor(self, linear: Any, given: Given) -> Any:
        found = given[SPREAD] - given.get(CENTRE, 0.0)
        if not self.follows_mean:
            return found
        level = _bounded(linear)
        return found + level * (given["spread_rise"] + level * given["spread_bend"])

    def scaled(self, linear: Any, given: Given) -> Given:
        each = dict(super().scaled(linear, given))
        if self.has_units:
            each["noise"] = namespace(each["noise"]).sqrt(each["noise"] ** 2 + given[FLOOR] ** 2)
        if "skew_rise" in self._with_mean:
            each["skew"] = given["skew"] + given["skew_rise"] * _bounded(linear)
        return each


def _bounded(linear: Any) -> Any:
    """The linear predictor, softly limited to ±`_FARTHEST`."""
    return linear / namespace(linear).sqrt(1 + (linear / _FARTHEST) ** 2)
