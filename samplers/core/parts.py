"""What the sweep asks of each kind of part. A kernel extends the belief that it samples.

`hyper` and `own` are the part's own records of hyperparameters and of state. Starting values are
NumPy arrays. A density has no default: a part gives it, or cannot be built.

`count` is the scalar number of occupied slots. `design` is (rows, 1 + p).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models import parts
from dpm_shrink.models.axes import Own
from dpm_shrink.models.program import MEAN, Mixture
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.numerics.random import Key

from .state import Data, Regressions, Residuals, State, Working
from .steps import NO_INFO, Info, Moves, Need


class Kernel:
    def needs(self, model: "Model") -> Iterable[Need]:
        """What its moves ask of the other parts."""
        return ()

    def record(self, own: Own) -> Own:
        """Its `Record` of a draw."""
        return None


class CoefficientKernel(parts.CoefficientPrior, Kernel, ABC):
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

    @abstractmethod
    def start(self, capacity: int, p: int) -> tuple[Own, Own]:
        """Local and shared scales."""

    @abstractmethod
    def draw_local(self, key: Key, hyper: Own, p: int) -> Own:
        """A new cluster's scales, from the prior."""

    @abstractmethod
    def variances(self, hyper: Own, local: Own, shared: Own) -> Array:
        """(p,) one cluster's slope variances, in units of its noise if `scaled_by_noise`."""

    @abstractmethod
    def update(
        self, key: Key, hyper: Own, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Regressions, Info]:
        """The scales, given the (slots, p) slopes divided by their prior sds."""

    def intercept_variance(self, hyper: Own) -> Array:
        return hyper.intercept_variance

    def whiten(self, shared: Own, design: Array, target: Array) -> tuple[Array, Array]:
        """Design and (rows,) target in the basis where coefficients are independent and centred."""
        return design, target

    def unwhiten(self, shared: Own, coef: Array) -> Array:
        """(..., 1 + p) coefficients, from that basis back to the design's own."""
        return coef

    def whitened(self, shared: Own, coef: Array) -> Array:
        """What `unwhiten` would turn into these (slots, 1 + p) coefficients."""
        return coef


class GlobalScaleMove(CoefficientKernel):
    """A prior whose scales can be moved together, with the coefficients integrated out."""

    @abstractmethod
    def move(self, key: Key, hyper: Own, scales: Own, offset: Array) -> tuple[Own, Array]:
        """The `owner`'s scales moved by a scalar `offset`, and their log prior with its Jacobian.

        The step is along a flow: a family of maps under which offsets add. `key` may pick the flow.
        Local scales are those of one cluster.
        """


class SlopeScaleMove(CoefficientKernel):
    """A prior that gives each slope a scale of its own, so that one can be switched on or off."""

    @abstractmethod
    def rescale_slope(
        self, hyper: Own, local: Own, column: Array, offset: Array
    ) -> tuple[Own, Array]:
        """One cluster's scales, with `offset` added to the log of one slope's squared scale.

        Also the log prior density of that logarithm. `column` and `offset` are scalars, and
        `column` counts the slopes from 0.
        """


class NoiseKernel(parts.Noise, Kernel, ABC):
    """Its state is the `Regressions`' `noise` and `noise_scale`.

    `record` is given the slots' `noise`, and a new cluster's.
    """

    def given(self, hyper: Own, noise: Array) -> dict[str, Array]:
        """What the response reads of the slots' values in the state."""
        return {"noise": self.variance(hyper, noise)}

    @abstractmethod
    def variance(self, hyper: Own, noise: Array) -> Array:
        """The noise variance, elementwise, from its value in the state."""

    @abstractmethod
    def draw(self, key: Key, hyper: Own, fit: Regressions) -> Array:
        """A new cluster's, from the prior."""


class SampledNoise(NoiseKernel):
    """A noise that is sampled, and so has an `owner`. `scale` is its prior's, a scalar."""

    @abstractmethod
    def starting_scale(self, hyper: Own) -> Array: ...

    @abstractmethod
    def log_prior(self, hyper: Own, scale: Array, noise: Array) -> Array:
        """Elementwise, the log prior density of log(noise), up to a constant."""

    @abstractmethod
    def update(
        self, key: Key, hyper: Own, fit: Regressions, sums: Array, count: Array
    ) -> Regressions:
        """The noise given `sums`, (slots, 2) each cluster's rows and sum of squared residuals.

        Only for a prior of the slopes that is not scaled by the noise.
        """

    @abstractmethod
    def update_scale(self, key: Key, hyper: Own, fit: Regressions, count: Array) -> Regressions: ...


class ResponseKernel(parts.Response, Kernel, ABC):
    """As in `Response`, `log_likelihood` and `information` are elementwise."""

    reshapes: ClassVar[bool] = False  # whether it has a `reshape`

    noise: NoiseKernel

    def start(self, data: Data) -> Own:
        return None

    def given(self, own: Own) -> dict[str, Array]:
        """What `log_likelihood` reads of its state: scalars, or (rows,)."""
        return {} if (record := self.record(own)) is None else record._asdict()

    def is_fixed(self, data: Data) -> bool:
        """Whether the working response is the same in every sweep."""
        return False

    def augments(self, data: Data) -> bool:
        """Whether the working response is exact, and so needs no correction."""
        return True

    @abstractmethod
    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array: ...

    @abstractmethod
    def working(
        self, key: Key, data: Data, own: Own, linear: Array, given: Given, tuning: Any
    ) -> tuple[Own, Working]:
        """Update its state, and draw whatever makes y Gaussian about the (rows,) `linear`."""

    def reshape(
        self, key: Key, model: "Model", data: Data, state: State, moves: Moves
    ) -> tuple[State, Info]:
        """Moves its state along with the clusters' noise, before the response is augmented."""
        raise NotImplementedError(f"{type(self).__name__} has no such move")

    def information(self, y: Array, linear: Array, given: Given) -> Array:
        """Roughly, each row's Fisher information about its linear predictor."""
        return self.derivatives(y, linear, given, jnp)[1]

    def curvature(self, predictor: str) -> float:
        """A row's usual information about a further predictor. Any value leaves the chain exact."""
        return 1.0


class CovariateKernel(parts.CovariateModel, Kernel, ABC):
    """`size` and `sums` are the number of some rows, and the (statistics,) sums over them."""

    def start(self, data: Data, capacity: int) -> Own:
        return None

    def draw_new(self, key: Key, data: Data, own: Own) -> Own:
        """A new cluster's part of `own`, from the prior."""
        return None

    @abstractmethod
    def log_likelihoods(self, data: Data, own: Own, slots: Array) -> Any:
        """(rows, k) the log density of each row's covariates in each of the (k,) `slots`."""

    @abstractmethod
    def log_total(self, data: Data, state: State) -> Any:
        """The log likelihood of all rows, each in its own cluster."""

    @abstractmethod
    def log_marginal(self, data: Data, own: Own, size: Array, sums: Array) -> Array:
        """The log marginal likelihood of those rows' covariates, up to a constant.

        Subtract its value for no rows. What is then left out is a multiple of `size`.
        """

    @abstractmethod
    def plug_in(self, data: Data, own: Own, size: Array, sums: Array) -> tuple[Array, Array]:
        """The (statistics,) slopes and the constant of a log density fitted to those rows."""

    def propose(self, key: Key, data: Data, state: State) -> Array:
        """The design with missing cells moved in a way that is reversible under their prior."""
        raise NotImplementedError(f"{type(self).__name__} cannot sample missing cells")

    def impute(self, key: Key, data: Data, state: State, working: Working, noise: Array) -> Array:
        """If `modelled`: the design with its missing cells drawn from their full conditional.

        `noise` is the (slots,) variances.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot sample missing cells")

    def update(self, key: Key, data: Data, state: State) -> Own:
        return state.covariates


class Block(NamedTuple):
    """A marginalised block: coefficients that a move integrates out, and then draws anew."""

    basis: Array  # (coefficients, rows) times their prior sds
    present: Array  # (rows,) what they now add
    put: Callable[[Array], Own]  # the term's state, from (coefficients,) over their prior sds


class Blocks(NamedTuple):
    """What a term offers to a joint draw."""

    block: Callable[[Array], Block]  # given the (k,) positions of the columns that take part
    rate: float  # the share of sweeps in which that draw is worth its cost


class TermInputs(NamedTuple):
    """What a term's update is given besides its own state."""

    keys: Iterator[Key]
    correction_key: Key
    hyper: Own
    data: Data
    residuals: Residuals
    moves: Moves


class TermKernel(parts.Term, Kernel, ABC):
    @abstractmethod
    def start(self, hyper: Own, data: Data) -> Own: ...

    @abstractmethod
    def values(self, data: Data, own: Own) -> Array:
        """(rows,) what it adds to the predictor."""

    @abstractmethod
    def update(self, inputs: TermInputs, own: Own) -> tuple[Own, Array, Info]:
        """Its new state, and the (rows,) residuals that then remain."""

    def line(self, own: Own) -> Array | None:
        """(1 + p + gaps,) its intercept and slopes, if it has any."""
        return None

    def slope_variances(self, hyper: Own, data: Data, own: Own) -> Array | float:
        """(1 + p,) the prior variances of that line's coefficients."""
        return 0.0

    def blocks(self, hyper: Own, data: Data, own: Own) -> Blocks | None:
        """Blocks for a joint draw with the clusters' deviations, which it is confounded with."""
        return None

    def stored(self, data: Data, own: Own) -> Own:
        """Its `Record`. A term overrides this if making the record needs the data."""
        return self.record(own)


class SubjectEffects(TermKernel):
    """A term with coefficients for each subject, which moves on the clusters have to take along.

    `rest` holds the residuals from all of the predictor except this term.
    """

    @property
    @abstractmethod
    def width(self) -> int:
        """q, the number of each subject's effects."""

    @abstractmethod
    def added(self, data: Data, effects: Array) -> Array:
        """What (subjects, q) or (subjects, q, k) effects add to the predictor, by row."""

    @abstractmethod
    def standardised(self, data: Data, own: Own, rest: Residuals) -> Array:
        """(subjects, q) the effects, standardised by the moments of their full conditional."""

    @abstractmethod
    def restored(self, data: Data, own: Own, rest: Residuals, standard: Array) -> Own:
        """The inverse of `standardised`."""

    @abstractmethod
    def without_effects(self, own: Own) -> Own: ...

    @abstractmethod
    def decorrelated(
        self, data: Data, own: Own, precision: Array, columns: Array, flat: bool = False
    ) -> tuple[Array, Array]:
        """(..., rows) `columns`, changed so that rows are independent with effects summed out.

        Also the log determinant that summing them out adds to the rows' covariance. `precision` is
        (rows,). `flat` takes the effects' prior as very wide.
        """

    @abstractmethod
    def sweeper(self, data: Data, own: Own, precision: Array) -> Callable[[Array], Array]:
        """`Residuals.swept`, at this (rows,) precision."""

    @abstractmethod
    def centring(self, key: Key, data: Data, own: Own) -> Array:
        """(subjects, q, 1 + p) how much of their clusters' coefficients the effects take over.

        It must depend on neither the effects nor the clusters.
        """

    @abstractmethod
    def shifted(self, own: Own, change: Array) -> Own:
        """With (subjects, q) added."""

    @abstractmethod
    def log_prior(self, own: Own, held: Array | float) -> Array:
        """(subjects, slots) the effects' log prior in each slot, up to a constant.

        `held` is (subjects, q, slots), the part of each slot's line that centring moves into the
        effects, or 0.
        """


class Candidates(NamedTuple):
    """The components that rows may choose among: the occupied ones, then some empty ones."""

    total: Array
    log_weight: Callable[[Array], Array]  # (rows,) for a slot
    movable: Array  # (rows,) those that take part
    sliced: bool = False  # whether slice variables bar most rows from a component of small weight


class WeightsKernel(parts.Weights, Kernel, ABC):
    """Its `data` and `state` have a row for each subject, except in the moves that take `model`."""

    @abstractmethod
    def start(self, hyper: Own, capacity: int, p: int, count: int) -> Own:
        """For `count` clusters."""

    @property
    def moves_rows(self) -> bool:
        """Whether it ever has `candidates`."""
        return self.mixes

    @abstractmethod
    def candidates(self, key: Key, data: Data, state: State) -> Candidates | None:
        """None if rows never move."""

    def regroup(
        self, key: Key, model: "Model", data: Data, state: State, working: Working, due: Any
    ) -> tuple[State, Info]:
        """Move many rows at once. Coefficients and covariate parameters are redrawn after it."""
        return state, NO_INFO

    def update(self, key: Key, data: Data, state: State) -> tuple[Own, Info]:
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
        for need in self._needs():
            if not need.met:
                raise ValueError(f"These parts cannot be sampled: {need.move} needs {need.what}.")

    def _needs(self) -> Iterator[Need]:
        names, prior, noise = self.response.predictors, self.coefficients, self.response.noise
        yield Need("the response", f"terms for each of {names}", len(names) == len(self.predictors))
        for name, terms in zip(names, self.predictors, strict=True):
            distinct = len({term.name for term in terms}) == len(terms)
            yield Need(f"the {name}", "terms with different names", distinct)
            lined = any(term.has_slopes for term in terms)
            yield Need(
                f"the {name}", "terms that owe nothing to clusters", name == MEAN or not lined
            )
        movable = prior.owner is None or isinstance(prior, GlobalScaleMove)
        yield Need("the collapsed update", "a `move` of the prior's scales", movable)
        sampled = noise.owner is None or isinstance(noise, SampledNoise)
        yield Need("the collapsed update", "the noise's prior", sampled)
        fixed = not (self.weights.follows_covariates and self.covariates.modelled)
        yield Need("a missing cell", "weights that do not follow it", fixed)
        for _, part in self.parts():
            yield from part.needs(self)  # type: ignore[attr-defined]

    @property
    def subject_effects(self) -> SubjectEffects | None:
        return self.effects_in(MEAN)
