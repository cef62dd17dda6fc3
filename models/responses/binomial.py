"""Successes in a known number of trials, and a binary response."""

from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import betainc, expit

from dpm_shrink.models.parts import special
from dpm_shrink.models.series import gammaln, softplus
from dpm_shrink.models.stored import Blurred, Given

from .counts import Counts


class Binomial(Counts):
    """Logistic regression. Its mean is that of one trial."""

    link, largest = "logit", 1.0

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Binomial(given["trials"], logits=linear)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        return expit(linear)

    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        return y * linear - given.get("trials", 1.0) * softplus(linear)

    def log_constant(self, y: Any, given: Any) -> Any:
        trials = given["trials"]
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        trials, chance = given.get("trials", 1.0), special(xp).expit(linear)
        return y - trials * chance, trials * chance * (1 - chance)

    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        failures = given["trials"] - y
        return np.where(failures > 0, betainc(np.maximum(failures, 1), y + 1, expit(-linear)), 1.0)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return rng.binomial(given["trials"].astype(np.int64), expit(linear))

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        """By the probit approximation to the logistic curve."""
        return linear / np.sqrt(1 + np.pi / 8 * variance), given

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return xp.log((y + 0.5) / (trials - y + 0.5))


class Bernoulli(Binomial):
    """One trial, for which everything has a simpler form."""

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.Bernoulli(logits=linear)

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        return -softplus((1 - 2 * y) * linear)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        return rng.random(linear.shape) < expit(linear)

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """(rows, 2) whether each end is 1. It is exact, as a mixture of Bernoullis is Bernoulli."""
        chance = np.einsum("rc,rc->r", weights, expit(linear))
        return np.column_stack([1 - chance < tail, chance > tail])

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return 4 * y - 2
