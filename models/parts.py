"""The five kinds of part that a model is made of. Parts are frozen, so `jit` can key on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from .hyper import Hyper, Layout
from .known import Known
from .stored import Components, Given, LogWeights


@dataclass(frozen=True)
class Weights(ABC):
    @abstractmethod
    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        """Sample the sites behind the log weights: (components,) or (rows, components)."""

    @abstractmethod
    def predictive(
        self, hyper: Hyper, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        """Up to a constant in each draw. What is not stored is drawn, given `rng`, or averaged."""


@dataclass(frozen=True)
class CoefficientPrior(ABC):
    @abstractmethod
    def coefficients(self, hyper: Hyper, noise: Array, p: int) -> Array:
        """Sample (components, 1 + p) intercepts and slopes, given each component's variance."""


@dataclass(frozen=True)
class CommonTerms(ABC):
    @abstractmethod
    def mean(self, hyper: Hyper, layout: Layout, design: Array, absent: Array | None) -> Array:
        """Sample their sites; return what they add to each row's linear predictor."""


@dataclass(frozen=True)
class CovariateModel(ABC):
    @abstractmethod
    def log_densities(
        self, hyper: Hyper, layout: Layout, summands: Array, components: int
    ) -> Array:
        """Sample the components' parameters; return log p(x | component), (rows, components)."""


@dataclass(frozen=True)
class Response(ABC):
    """The methods up to `observe` are the program's; the rest take draws, in NumPy.

    Besides its `parameters`, `given` holds the rows' "trials" and "censored", where they have any.
    """

    parameters: ClassVar[tuple[str, ...]] = ()  # the records, per cluster or per draw, in `given`
    has_units: ClassVar[bool] = False  # so it may be rescaled and rounded, and its mean is linear
    link: ClassVar[str] = "identity"  # or "logit" or "log"
    is_normal: ClassVar[bool] = False
    largest: ClassVar[float] = np.inf
    floor_factor: ClassVar[float] = 1.0  # the least noise, in variances of the rounding error

    @abstractmethod
    def noise(self, hyper: Hyper, components: int) -> Array:
        """Sample each component's noise variance."""

    def shape(self, hyper: Hyper) -> Array | None:
        """Sample a further parameter, common to the clusters, if the distribution has one."""
        return None

    @abstractmethod
    def distribution(
        self, linear: Array, noise: Array, shape: Array | None, trials: Any = None
    ) -> Distribution:
        """The response given its linear predictor."""

    def log_tail(self, inside: Array, shape: Array | None) -> Array:
        """Of a response that can be censored, whose centre lies so many scales inside the tail."""
        raise NotImplementedError

    def log_prob(self, y: Array, linear: Array, noise: Array, shape: Any, known: Known) -> Array:
        """With the rows on the last axis."""
        noise = known.noise(noise)
        found = jnp.asarray(self.distribution(linear, noise, shape, known.trials).log_prob(y))
        if known.censored is not None:
            inside = jnp.where(known.censored == 0, 1.0, known.censored * (linear - y))
            found = jnp.where(known.censored == 0, found, self.log_tail(inside / noise**0.5, shape))
        return found if known.weights is None else known.weights * found

    def observe(
        self, y: Array | None, linear: Array, noise: Array, shape: Any, known: Known
    ) -> None:
        """The site "y", and a factor for the rows that are censored."""
        response = self.distribution(linear, known.noise(noise), shape, known.trials)
        if y is not None and known.censored is not None:
            tails = self.log_prob(y, linear, noise, shape, known)
            numpyro.factor("censored", jnp.where(known.censored == 0, 0.0, tails))
            response = response.mask(known.censored == 0)
        with numpyro.handlers.scale(scale=1.0 if known.weights is None else known.weights):
            numpyro.sample("y", response, obs=y)

    @abstractmethod
    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray: ...

    @abstractmethod
    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray: ...

    @abstractmethod
    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """(rows, 2) the quantiles of each row's mixture that leave `tail` on either side."""

    @abstractmethod
    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        """What stands in for a linear predictor that is itself normal, with this variance."""

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        """Roughly on the linear predictor's scale, for least squares."""
        return y

    @abstractmethod
    def sharpness(self, y: np.ndarray, given: Given) -> np.ndarray:
        """Roughly the precision of a `linearised` response."""
