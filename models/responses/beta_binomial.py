"""Successes in trials whose chance varies from row to row."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import betainc

from dpm_shrink.models.parts import namespace, special
from dpm_shrink.models.series import gammaln
from dpm_shrink.models.stored import Given

from .binomial import Binomial
from .negative_binomial import Dispersed

_SUMMED = 64  # the most trials for which the distribution function is summed exactly


def _shapes(linear: Any, given: Given) -> tuple[Any, Any]:
    """Those of the beta distribution. The clip keeps both above 0."""
    size, xp = given["dispersion"], namespace(linear)
    expit, linear = special(xp).expit, xp.clip(linear, -200, 200)
    return size * expit(linear), size * expit(-linear)


class BetaBinomial(Dispersed, Binomial):
    """A row's chance is beta, with mean μ = logistic η and variance μ(1 - μ) / (1 + r)."""

    sentences: ClassVar = {
        "dispersion": "The dispersion r is {}: rows with the mean chance p have chances with "
        "variance p(1 - p)/(1 + r)."
    }
    dispersion_factor: ClassVar[float] = 4.0  # at μ = ½, r then varies the odds as it does a rate

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.BetaBinomial(*_shapes(linear, given), jnp.asarray(given["trials"], int))

    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        a, b = _shapes(linear, given)
        return gammaln(y + a) - gammaln(a) + gammaln(given["trials"] - y + b) - gammaln(b)

    def log_constant(self, y: Any, given: Any) -> Any:
        size, ways = given["dispersion"], super().log_constant(y, given)
        return ways + gammaln(size) - gammaln(size + given["trials"])

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """The exact score, and the information of quasi-likelihood."""
        (a, b), size, trials = _shapes(linear, given), given["dispersion"], given["trials"]
        digamma, slope = special(xp).digamma, a * b / size
        score = digamma(y + a) - digamma(a) - digamma(trials - y + b) + digamma(b)
        return slope * score, slope / size * trials * (size + 1) / (size + trials)

    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        """With many trials, that of the beta distribution with the same mean and variance."""
        trials, size = given["trials"], given["dispersion"]
        a, b = _shapes(linear, given)
        worth = np.maximum(trials * (size + 1) / (size + trials) - 1, 1e-9) / size
        found = betainc(a * worth, b * worth, np.clip((y + 0.5) / np.maximum(trials, 1), 0, 1))
        few = np.broadcast_to(trials <= _SUMMED, found.shape)
        if few.any():
            log_chance, total = self.log_density(0 * y, linear, given), np.zeros(found.shape)
            for k in range(int(min(_SUMMED, np.minimum(y, trials).max() + 1))):
                total += np.exp(log_chance) * (k <= y)
                left = np.maximum(trials - k, 1)
                log_chance = log_chance + np.log(left * (k + a) / ((k + 1) * (left - 1 + b)))
            found = np.where(few, total, found)
        return np.where(y < trials, found, 1.0)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        chance = rng.beta(*_shapes(linear, given))
        return rng.binomial(given["trials"].astype(np.int64), chance)
