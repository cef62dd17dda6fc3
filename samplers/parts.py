"""What the sweep asks of each kind of part. A kernel extends the belief it samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..models import parts
from ..models.hyper import Hyper
from ..models.program import Mixture
from .random import Key
from .state import Data, Regressions, Report, State, Working


class CoefficientKernel(parts.CoefficientPrior, ABC):
    """A prior under which coefficients are normal given `local` and `shared` scales."""

    scaled_by_noise: bool = False
    sparse: bool = False  # whether each slope has a scale of its own
    searches: bool = False  # whether warm-up runs `search`, which takes `local` to be the γ²
    uses_least_squares: bool = False  # whether `Hyper.ng_variance` has to be found
    owner: Literal["local", "shared"] | None = None  # which scales `move` changes
    # The share of sweeps with a collapsed update, which costs as much as all the rest. It pays
    # to skip some where the coefficients mix more slowly than the scales.
    collapse_rate: float = 1.0

    @abstractmethod
    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        """Starting local and shared scales, as NumPy arrays."""

    @abstractmethod
    def draw_local(self, key: Key, hyper: Hyper, p: int) -> Any:
        """A new cluster's scales, from the prior."""

    @abstractmethod
    def variances(self, hyper: Hyper, local: Any, shared: Any) -> Array:
        """One cluster's slope variances, in units of its noise if `scaled_by_noise`."""

    @abstractmethod
    def update(
        self, key: Key, hyper: Hyper, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Any, Any]:
        """Local and shared scales given the slopes, which come divided by their prior sd."""

    def move(self, key: Key, hyper: Hyper, scales: Any, offset: Array) -> tuple[Any, Array]:
        """The owner's scales moved `offset` along a flow, and their log prior with its Jacobian.

        The sweep draws the offset with the coefficients integrated out. `key` may pick the flow.
        """
        return scales, jnp.zeros(())

    def rescale_slope(self, local: Any, column: Array, offset: Array) -> tuple[Any, Array]:
        """For a `sparse` prior: `offset` added to one slope's log scale², and its log prior."""
        raise NotImplementedError

    def intercept_variance(self, hyper: Hyper) -> Array:
        return hyper.intercept_variance

    def whiten(self, shared: Any, design: Array, target: Array) -> tuple[Array, Array]:
        """Design and target in the basis where the coefficients are independent and centred."""
        return design, target

    def unwhiten(self, shared: Any, coef: Array) -> Array:
        return coef

    def global_scale(self, local: Any, shared: Any) -> Array | None:
        """ζ, for the trace: per cluster, a scalar, or None where there is none."""
        return None


class ResponseKernel(parts.Response, ABC):
    noise_owner: Literal["local", "shared"] | None = None

    @abstractmethod
    def log_likelihood(self, y: Array, linear: Array, noise: Array) -> Array: ...

    @abstractmethod
    def working(self, key: Key, y: Array, linear: Callable[[], Array]) -> Working:
        """Draw whatever makes the response Gaussian."""

    def variance(self, hyper: Hyper, noise: Array) -> Array:
        """The noise variance, from its value in the state."""
        return noise

    def log_noise_prior(self, hyper: Hyper, scale: Array, noise: Array) -> Array:
        """The prior density of log(noise)."""
        return jnp.zeros_like(noise)

    def draw_noise(self, key: Key, hyper: Hyper, fit: Regressions) -> Array:
        """A new cluster's noise."""
        return fit.noise[0]

    def update_noise(
        self, key: Key, hyper: Hyper, fit: Regressions, sizes: Array, squares: Array, count: Array
    ) -> Regressions:
        """Given each cluster's sum of squared residuals, for priors not scaled by the noise."""
        return fit

    def update_scale(self, key: Key, hyper: Hyper, fit: Regressions, count: Array) -> Regressions:
        """The scale of the noise's prior."""
        return fit


class CovariateKernel(parts.CovariateModel, ABC):
    """The defaults are those of covariates that are not modelled."""

    modelled: bool = False

    def start(self, data: Data, capacity: int) -> tuple[Any, Any]:
        return None, None

    def draw(self, key: Key, data: Data, shared: Any, size: Array, sums: Array) -> Any:
        """A cluster's parameters given the sums of its rows; with no rows, from the prior."""
        return None

    def log_likelihood(self, data: Data, local: Any) -> Array:
        """(rows, clusters) for a batch of clusters."""
        return jnp.zeros(())

    def log_marginal(self, data: Data, shared: Any, size: Array, sums: Array) -> Array:
        return jnp.zeros(())

    def plug_in(self, data: Data, shared: Any, size: Array, sums: Array) -> tuple[Array, Array]:
        """Slopes on the summands, and a constant, of a log density fitted to those rows."""
        return jnp.zeros_like(sums), jnp.zeros(())

    def impute(self, key: Key, data: Data, state: State, working: Working, noise: Array) -> State:
        return state

    def update(self, key: Key, data: Data, state: State) -> State:
        return state

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        """What prediction needs: values per cluster, and values per draw."""
        return {}, {}


class Offer(NamedTuple):
    """The components that rows may choose among: the occupied ones, then some empty ones."""

    total: Array
    log_weight: Callable[[Array], Array]  # a slot's, for each row
    movable: Array  # rows that take part


class WeightsKernel(parts.Weights, ABC):
    @abstractmethod
    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        """Starting local and shared state, as NumPy arrays."""

    @property
    def fixed_components(self) -> int | None:
        """How many components the model has, if not infinitely many."""
        return None

    def offer(self, key: Key, data: Data, state: State) -> Offer | None:
        """None if rows never move."""
        return None

    def regroup(
        self, key: Key, model: "Model", data: Data, state: State, working: Working
    ) -> tuple[State, Report]:
        """Move many rows at once. Coefficients and covariate parameters are redrawn after it."""
        return state, Report(jnp.array(False), jnp.array(False))

    def update(self, key: Key, data: Data, state: State) -> State:
        return state

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        """What prediction needs: values per cluster, and values per draw."""
        return {}, {}


@dataclass(frozen=True)
class Model(Mixture):
    """A program whose parts can all be sampled."""

    weights: WeightsKernel
    coefficients: CoefficientKernel
    covariates: CovariateKernel
    response: ResponseKernel
