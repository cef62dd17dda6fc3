"""What the sweep asks of each kind of part. A kernel extends the belief it samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models import parts
from dpm_shrink.models.hyper import Hyper
from dpm_shrink.models.program import Mixture

from .numerics.random import Key
from .state import CALM, Data, Regressions, Report, Seen, State, Working


class CoefficientKernel(parts.CoefficientPrior, ABC):
    """A prior under which coefficients are normal given `local` and `shared` scales."""

    scaled_by_noise: bool = False
    sparse: bool = False  # whether each slope has a scale of its own
    searches: bool = False  # whether warm-up runs `search`, which takes `local` to be the γ²
    whitens: bool = False  # whether `whiten` does anything
    uses_least_squares: bool = False  # whether `Hyper.ng_variance` has to be found
    owner: Literal["local", "shared"] | None = None  # which scales `move` changes
    # The share of sweeps with a collapsed update, which costs as much as all the rest. It pays
    # to skip some where the coefficients mix more slowly than the scales.
    collapse_rate: float = 1.0
    # Turns of coefficients and scales in a wide table's kept sweep. Each costs a factorisation,
    # and they pay where the scales are what holds the rest back.
    passes: int = 1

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

    def whitened(self, shared: Any, coef: Array) -> Array:
        """What `unwhiten` would turn into these (slots, 1 + p) coefficients."""
        return coef

    def global_scale(self, local: Any, shared: Any) -> Array | None:
        """ζ, for the trace: per cluster, a scalar, or None where there is none."""
        return None


class ResponseKernel(parts.Response, ABC):
    noise_owner: Literal["local", "shared"] | None = None

    def start(self) -> Any:
        """The state's starting `shape`."""
        return None

    def start_rows(self, data: Data) -> Any:
        """The state's starting `precision`."""
        return None

    def is_fixed(self, data: Data) -> bool:
        """Whether the working response is the same in every sweep."""
        return False

    def augments(self, data: Data) -> bool:
        """Whether the working response is exact, and so has no `misfit`."""
        return True

    @abstractmethod
    def log_likelihood(self, seen: Seen, linear: Array, noise: Array, shape: Any) -> Array: ...

    @abstractmethod
    def information(self, data: Data, state: State, linear: Array) -> Array:
        """Roughly, of each row about its linear predictor."""

    @abstractmethod
    def working(
        self, key: Key, data: Data, state: State, linear: Callable[[], Array], tuning: Any
    ) -> tuple[State, Working]:
        """Update the `shape`, and draw whatever makes the response Gaussian."""

    def record(self, state: State) -> dict[str, Array]:
        """Values per draw, besides the noise."""
        return {}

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
    resampled: bool = False  # whether missing cells take their donors' values

    def start(self, data: Data, capacity: int) -> tuple[Any, Any]:
        return None, None

    def draw(self, key: Key, data: Data, shared: Any, size: Array, sums: Array) -> Any:
        """A cluster's parameters given the sums of its rows; with no rows, from the prior."""
        return None

    def log_likelihood(self, data: Data, local: Any) -> Array:
        """(rows, clusters) for a batch of clusters."""
        return jnp.zeros(())

    def log_total(self, data: Data, state: State) -> Array:
        """The log likelihood of all rows, each in its own cluster."""
        return jnp.zeros(())

    def log_marginal(self, data: Data, shared: Any, size: Array, sums: Array) -> Array:
        return jnp.zeros(())

    def plug_in(self, data: Data, shared: Any, size: Array, sums: Array) -> tuple[Array, Array]:
        """Slopes on the summands, and a constant, of a log density fitted to those rows."""
        return jnp.zeros_like(sums), jnp.zeros(())

    def impute(self, key: Key, data: Data, state: State, working: Working, noise: Array) -> State:
        """Missing cells, from their conditional where they act through a line alone."""
        return state

    def propose(self, key: Key, data: Data, state: State) -> Array:
        """The design with missing cells moved in a way that is reversible under their prior."""
        return data.design

    def update(self, key: Key, data: Data, state: State) -> State:
        return state

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        """What prediction needs: values per cluster, and values per draw."""
        return {}, {}


class Release(NamedTuple):
    """Some common coefficients, to be integrated out and drawn anew."""

    basis: Array  # (coefficients, rows) times their prior sds
    present: Array  # what they now add to each row
    put: Callable[[State, Array], State]  # given them over their prior sds


class CommonKernel(parts.CommonTerms, ABC):
    """The defaults are those of a model without common terms."""

    has_slopes: bool = False
    has_curves: bool = False

    def start(self, data: Data) -> Any:
        return None

    def offset(self, data: Data, state: State) -> Array | None:
        """What the terms add to each row."""
        return None

    def size(self, state: State) -> int:
        """The number of curves and pairs."""
        return 0

    def slope_variances(self, data: Data, state: State) -> Array:
        return jnp.zeros(data.design.shape[1])

    def release(self, key: Key, data: Data, state: State, columns: Array) -> Release:
        """Those that a move on the groups may trade for one, with the slopes of `columns`."""
        return Release(data.design.T[:0], jnp.zeros_like(data.y), lambda state, _: state)

    def update(
        self, key: Key, model: "Model", data: Data, state: State, working: Working, grow: Array
    ) -> tuple[State, Array | None]:
        """Also returns the new `Data.offset`. Terms come and go only if they may `grow`."""
        return state, data.offset

    def record(self, data: Data, state: State) -> tuple[Array | None, dict[str, Array]]:
        """The intercept and slopes to add to each cluster's, and other values per draw."""
        return None, {}


class Offer(NamedTuple):
    """The components that rows may choose among: the occupied ones, then some empty ones."""

    total: Array
    log_weight: Callable[[Array], Array]  # a slot's, for each row
    movable: Array  # rows that take part
    sliced: bool = False  # whether a light component is barred to most rows


class WeightsKernel(parts.Weights, ABC):
    starting_clusters: tuple[int, ...] = (12, 4, 20, 8)  # by chain, in turn
    counts_groups: bool = False  # whether the number of groups is a parameter
    tries_starts: bool = False  # whether warm-up is a series of trials, judged by `log_likelihood`

    @abstractmethod
    def start(self, capacity: int, p: int, count: int) -> tuple[Any, Any]:
        """Starting local and shared state for `count` clusters, as NumPy arrays."""

    @property
    def fixed_components(self) -> int | None:
        """How many components the model has, if not infinitely many."""
        return None

    @property
    def mixes(self) -> bool:
        return self.fixed_components != 1

    def log_likelihood(self, model: "Model", data: Data, state: State) -> Array:
        """Of y with the labels summed out, where `tries_starts` needs it."""
        return jnp.zeros(())

    def log_own_weight(self, data: Data, state: State) -> Array:
        """Of each row's cluster, as far as it depends on covariates that may be missing."""
        return jnp.zeros(())

    def rearrange(self, key: Key, model: "Model", data: Data, state: State, due: Any) -> State:
        """Moves with the labels summed out, if they are `due`. Every row is allocated next."""
        return state

    def offer(self, key: Key, data: Data, state: State) -> Offer | None:
        """None if rows never move."""
        return None

    def regroup(
        self, key: Key, model: "Model", data: Data, state: State, working: Working
    ) -> tuple[State, Report]:
        """Move many rows at once. Coefficients and covariate parameters are redrawn after it.

        Unlike the other updates of the weights, it gets the rows and not their subjects.
        """
        return state, CALM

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
    common: CommonKernel
    rungs: int = 1  # of tempering
