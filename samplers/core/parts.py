"""What the sweep asks of each kind of part. A kernel extends the belief that it samples.

`hyper` is the part's record of hyperparameters. Its state is `latent` for a response, `of_x` for
the covariate model and `term` for a term. Starting values are NumPy arrays. A density has no
default: a part gives it, or cannot be built.

`count` is the scalar number of occupied slots. `design` is (rows, 1 + p).
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from jax import Array

from dpm_shrink.models import parts
from dpm_shrink.models.axes import PartHyper, PartState
from dpm_shrink.models.program import MEAN, Mixture
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.numerics.random import Key, fold
from dpm_shrink.samplers.numerics.slots import take, vmap_occupied

from .state import Data, Regressions, Residuals, State, Working
from .steps import NO_INFO, Counts, Current, Info, Moves, Stepped


class Kernel:
    def record(self, current: PartState) -> Any:
        """Its `Record` of a draw."""
        return None


class CoefficientKernel(parts.CoefficientPrior, Kernel):
    """A prior under which coefficients are normal given `local` and `shared` scales.

    Its state, which `record` is given, is the `Regressions` that hold them.
    """

    scaled_by_noise: bool = False
    whitens: bool = False  # whether `whiten` does anything
    uses_least_squares: bool = False  # whether the prior's `ng_variance` has to be found
    owner: parts.Owner = None  # which scales `move` changes, if it is a `GlobalScaleMove`
    # The share of sweeps with a collapsed update, which costs as much as all the rest. It pays
    # to skip some where the coefficients mix more slowly than the scales.
    collapse_rate: float = 1.0
    # How often the whole update is made, in a kept sweep of a wide table. More passes pay where the
    # scales are what slows the mixing.
    passes: int = 1

    def start(self, capacity: int, p: int) -> tuple[PartState, PartState]:
        """Local and shared scales."""
        return None, None

    def draw_local(self, key: Key, hyper: PartHyper, p: int) -> PartState:
        """A new cluster's local scales, from the prior."""
        return None

    @abstractmethod
    def variances(self, hyper: PartHyper, local: PartState, shared: PartState) -> Array:
        """(p,) one cluster's slope variances, in units of its noise if `scaled_by_noise`."""

    def update(
        self, key: Key, hyper: PartHyper, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Regressions, Info]:
        """Update the scales, given the (slots, p) slopes divided by their prior sds.

        A prior with shared scales overrides this, and one with only local scales the next method.
        """

        def one(slot: Array) -> tuple[PartState, dict[str, Array]]:
            local, slopes = take((fit.local, standardised), slot)
            return self.update_cluster(fold(key, slot), hyper, local, slopes)

        local, counts = vmap_occupied(one, count, len(standardised))
        return fit._replace(local=local), Info.summed(counts, count)

    def update_cluster(
        self, key: Key, hyper: PartHyper, local: PartState, slopes: Array
    ) -> tuple[PartState, Counts]:
        """One cluster's new scales, given its (p,) slopes divided by their prior sds."""
        return local, {}

    def intercept_variance(self, hyper: PartHyper) -> Array:
        return hyper.intercept_variance

    def whiten(self, shared: PartState, design: Array, target: Array) -> tuple[Array, Array]:
        """Design and (rows,) target in the basis where coefficients are independent and centred."""
        return design, target

    def unwhiten(self, shared: PartState, coef: Array) -> Array:
        """(..., 1 + p) coefficients, from that basis back to the design's."""
        return coef

    def whitened(self, shared: PartState, coef: Array) -> Array:
        """What `unwhiten` would turn into these (slots, 1 + p) coefficients."""
        return coef


class GlobalScaleMove(CoefficientKernel):
    """A prior whose scales can be moved together, with the coefficients integrated out."""

    @abstractmethod
    def move(
        self, key: Key, hyper: PartHyper, scales: PartState, offset: Array
    ) -> tuple[PartState, Array]:
        """The `owner`'s scales moved by a scalar `offset`, and their log prior with its Jacobian.

        The step is along a flow: a family of maps under which offsets add. `key` may pick the flow.
        Local scales are those of one cluster.
        """


class SlopeScaleMove(CoefficientKernel):
    """A prior with a scale for each slope, so that one slope can be switched on or off."""

    @abstractmethod
    def rescale_slope(
        self, hyper: PartHyper, local: PartState, column: Array, offset: Array
    ) -> tuple[PartState, Array]:
        """One cluster's scales, with `offset` added to the log of one slope's squared scale.

        Also the log prior density of that logarithm. `column` and `offset` are scalars, and
        `column` counts the slopes from 0.
        """


class NoiseKernel(parts.Noise, Kernel):
    """Its state is the `Regressions`' `noise` and `noise_scale`.

    `record` is given the slots' `noise`, and a new cluster's.
    """

    def given(self, hyper: PartHyper, noise: Array) -> dict[str, Array]:
        """What the response reads of the slots' values in the state."""
        return {"noise": self.variance(hyper, noise)}

    @abstractmethod
    def variance(self, hyper: PartHyper, noise: Array) -> Array:
        """The noise variance, elementwise, from its value in the state."""

    @abstractmethod
    def draw(self, key: Key, hyper: PartHyper, fit: Regressions) -> Array:
        """A new cluster's, from the prior."""


class ResponseInputs(NamedTuple):
    """What a response's update is given besides its state."""

    key: Key
    data: Data
    linear: Array  # (rows,) the mean's linear predictor
    given: Given  # the response's parameters, as each row has them
    tuning: Any = False  # whether a Gaussian surrogate is being tuned, in warm-up


class ResponseKernel(parts.Response, Kernel):
    """Makes the response Gaussian for the other kernels. `log_likelihood` is elementwise."""

    reshapes: ClassVar[bool] = False  # whether it has a `reshape`

    noise: NoiseKernel

    def start(self, data: Data) -> PartState:
        return None

    def given(self, latent: PartState) -> dict[str, Array]:
        """What `log_likelihood` reads of its state: scalars, or (rows,)."""
        return {} if (record := self.record(latent)) is None else record._asdict()

    def is_fixed(self, data: Data) -> bool:
        """Whether the working response is the same in every sweep."""
        return False

    def augments(self, data: Data) -> bool:
        """Whether the working response is exact, and so needs no correction."""
        return True

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        """The log density, unless some of the kernel's auxiliary variables are conditioned on."""
        return self.log_density(y, linear, given)

    @abstractmethod
    def working(self, inputs: ResponseInputs, latent: PartState) -> tuple[PartState, Working]:
        """Update its state, and draw whatever makes y Gaussian about the (rows,) `linear`."""

    def reshape(self, key: Key, model: "Model", at: Current, moves: Moves) -> Stepped:
        """The step `noise_shape`: moves its state with the clusters' noise, before augmenting."""
        raise NotImplementedError(f"{type(self).__name__} has no such move")


class CovariateKernel(parts.CovariateModel, Kernel):
    """`size` and `sums` are the number of some rows, and the (statistics,) sums over them."""

    def start(self, data: Data, capacity: int) -> PartState:
        return None

    def draw_new(self, key: Key, data: Data, of_x: PartState) -> PartState:
        """A new cluster's parameters, from the prior."""
        return None

    @abstractmethod
    def log_likelihoods(self, data: Data, of_x: PartState, slots: Array) -> Any:
        """(rows, k) the log density of each row's covariates in each of the (k,) `slots`."""

    @abstractmethod
    def log_total(self, data: Data, state: State) -> Any:
        """The log likelihood of all rows' covariates, each in its present cluster."""

    @abstractmethod
    def log_marginal(self, data: Data, of_x: PartState, size: Array, sums: Array) -> Array:
        """The log marginal likelihood of those rows' covariates, up to a constant.

        Subtract its value for no rows. What is then left out is a multiple of `size`.
        """

    @abstractmethod
    def plug_in(self, data: Data, of_x: PartState, size: Array, sums: Array) -> tuple[Array, Array]:
        """The (statistics,) slopes and the constant of a log density fitted to those rows."""

    def update(self, key: Key, data: Data, state: State) -> PartState:
        return state.covariates


class Block(NamedTuple):
    """Some coefficients of a term, which the joint draw draws anew."""

    basis: Array  # (coefficients, rows) times their prior sds
    present: Array  # (rows,) what they now add
    put: Callable[[Array], PartState]  # the term's state, from (coefficients,) over their prior sds


class TermInputs(NamedTuple):
    """What a term's update is given besides its state."""

    keys: Iterator[Key]
    correction_key: Key
    hyper: PartHyper
    data: Data
    residuals: Residuals
    moves: Moves


class TermKernel(parts.Term, Kernel):
    """Updates a term's coefficients, given the Gaussian residuals from everything else."""

    @abstractmethod
    def start(self, hyper: PartHyper, data: Data) -> PartState: ...

    @abstractmethod
    def values(self, data: Data, term: PartState) -> Array:
        """(rows,) what it adds to the predictor."""

    @abstractmethod
    def update(self, inputs: TermInputs, term: PartState) -> tuple[PartState, Array, Info]:
        """Its new state, and the (rows,) residuals that then remain."""

    def line(self, term: PartState) -> Array | None:
        """(1 + p + gaps,) its intercept and slopes, if it has any."""
        return None

    def slope_variances(self, hyper: PartHyper, data: Data, term: PartState) -> Array | float:
        """(1 + p,) the prior variances of that line's coefficients."""
        return 0.0

    def block(self, hyper: PartHyper, data: Data, term: PartState, columns: Array) -> Block | None:
        """Its coefficients for the joint draw, in which the design's (k,) `columns` take part."""
        return None

    def stored(self, data: Data, term: PartState) -> Any:
        """Its `Record`. A term overrides this if making the record needs the data."""
        return self.record(term)


class Candidates(NamedTuple):
    """The components that rows may choose among: the occupied ones, then some empty ones."""

    total: Array
    log_weight: Callable[[Array], Array]  # (rows,) for a slot
    movable: Array  # (rows,) those that take part
    sliced: bool = False  # whether slice variables bar most rows from a component of small weight
    heads: Array | None = None  # (slots,) if nested, the slot whose regression each one shares


class WeightsKernel(parts.Weights, Kernel):
    """Its `data` and `state` have a row for each subject, except in the moves that take `model`."""

    def start(self, capacity: int, p: int) -> PartState:
        return None

    def candidates(self, key: Key, data: Data, state: State) -> Candidates | None:
        """The components that rows may move to in this sweep, or None if rows never move."""
        return None

    def regroup(self, key: Key, model: "Model", at: Current, moves: Moves) -> tuple[State, Info]:
        """Move many rows at once. Coefficients and covariate parameters are redrawn after it."""
        return at.state, NO_INFO

    def update(self, key: Key, data: Data, state: State) -> tuple[PartState, Info]:
        return state.weights, NO_INFO


@dataclass(frozen=True)
class Model(Mixture):
    """A program whose parts can all be sampled, and together."""

    weights: WeightsKernel
    coefficients: CoefficientKernel
    covariates: CovariateKernel
    response: ResponseKernel
    predictors: tuple[tuple[TermKernel, ...], ...]

    def __post_init__(self) -> None:
        """Refuse parts that together would sample the wrong posterior."""
        if len(self.predictors) != len(self.response.predictors):
            raise ValueError(f"The response needs terms for each of {self.response.predictors}.")
        if any(len({term.name for term in terms}) < len(terms) for terms in self.predictors):
            raise ValueError("A predictor needs terms with different names.")
        if any(term.has_slopes for terms in self.predictors[1:] for term in terms):
            raise ValueError("Only the mean can have a line from which the clusters deviate.")
        if self.weights.follows_covariates and self.covariates.modelled:
            raise ValueError("A missing cell that is modelled needs weights that do not follow it.")
        if self.coefficients.owner and not isinstance(self.coefficients, GlobalScaleMove):
            raise ValueError("The collapsed update needs a `move` of the prior's scales.")

    @property
    def subject_effects(self) -> Any:
        """The mean's `RandomEffectsKernel`, if any, which moves on the clusters take along."""
        return self.effects_in(MEAN)
