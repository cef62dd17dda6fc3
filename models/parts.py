"""The kinds of part that a model is made of. Parts are frozen, so `jit` can key on them.

A method's `hyper` is the record of that part's hyperparameters. Methods that sample sites belong to
the NumPyro program. The others answer questions about stored draws, in NumPy.

`design` is (rows, 1 + p): ones, then the covariates. A component is a cluster. In prediction, the
`component` axis runs over the clusters of all the draws, side by side.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import scipy.special
from jax import Array
from numpyro.distributions import Distribution, constraints

from .axes import PartHyper
from .layout import Layout
from .row_data import RowArrays
from .stored import Blurred, Components, Given, Labelled, LogWeights, Sites, Stored, TermDraws

Owner = Literal["local", "shared"] | None  # a value for each cluster, one for all, or none
# `numpyro.sample`, or a sampler's stand-in that reads each site from its position.
Sampler = Callable[[str, Distribution], Any]


def namespace(*arrays: Any) -> Any:
    """jax.numpy if any of them is JAX's, and else NumPy."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def special(xp: Any) -> Any:
    """The special functions that go with NumPy or with jax.numpy."""
    return scipy.special if xp is np else jax.scipy.special


@dataclass(frozen=True)
class Part:
    """A piece of a model's prior or likelihood.

    The methods from `starting_sites` on serve SVI. Their `sites` lead with an axis of draws.
    """

    Hyper: ClassVar[Any] = None  # the record of its hyperparameters
    Record: ClassVar[Any] = None  # and that of what each draw stores

    def hyper(self, values: Mapping[str, float]) -> PartHyper:
        """Its record, from `Prior`'s flat values. A field that those lack keeps its default."""
        if self.Hyper is None:
            return None
        record = self.Hyper(**{name: values[name] for name in self.Hyper._fields if name in values})
        return jax.tree.map(np.float64, record)

    def starting_sites(self, hyper: PartHyper, layout: Layout, draw: Stored) -> Sites:
        """A value for each of its sites, from one draw of a chain."""
        return {}

    def site_widths(
        self, hyper: PartHyper, layout: Layout, sites: Sites, sizes: np.ndarray
    ) -> Sites:
        """Large-sample posterior sds of the sites that the data determine well.

        They are on the unconstrained scale, at the first draw. `sizes` is (component,) the rows in
        each.
        """
        return {}

    def record_at(self, hyper: PartHyper, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        """What its kernel would record, for each draw."""
        return None


class Weights(Part, ABC):
    """The prior of the mixture's weights, and so of the partition."""

    follows_covariates: ClassVar[bool] = False
    nests: ClassVar[bool] = False  # whether a cluster's covariates are a mixture of components
    counts_groups: ClassVar[bool] = False  # whether it says how many groups there are

    @property
    def fixed_components(self) -> int | None:
        """How many components the model has, if not infinitely many."""
        return None

    @property
    def mixes(self) -> bool:
        return self.fixed_components != 1

    @property
    def has_empty(self) -> bool:
        """Whether a draw leaves out its empty components, for which one new one then stands."""
        return self.mixes

    @abstractmethod
    def log_weights(self, hyper: PartHyper, design: Array, components: int) -> Array:
        """Sample their sites; return (components,) or (rows, components).

        Columns of `design` that do not inform membership are 0.
        """

    def log_covariates(
        self, hyper: Any, log_densities: Callable[[int], Array], clusters: int
    ) -> Array:
        """(rows, clusters) log p(x | cluster). `log_densities(k)` samples k densities of x."""
        return log_densities(clusters)

    @abstractmethod
    def predictive(
        self, hyper: PartHyper, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        """A new row's log weights, as a function of the design, up to a constant in each draw.

        What is not stored is drawn if `rng` is given, and otherwise averaged over.
        """


class CoefficientPrior(Part, ABC):
    """The prior of the clusters' lines. Its `Hyper` has a field `real_slopes: RealSlopes`."""

    @abstractmethod
    def coefficients(self, hyper: PartHyper, noise: Array, p: int) -> Array:
        """Sample (components, 1 + p) intercepts and slopes, given (components,) variances."""

    def naming(self, hyper: PartHyper, named: np.ndarray) -> PartHyper:
        """Its record, given (p,) whether each slope deviates from an unshrunk common one."""
        return hyper


class Term(Part, ABC):
    """Something that is added to a linear predictor, whatever a row's cluster."""

    name: ClassVar[str]
    by_subject: ClassVar[bool] = False  # else it is a function of the covariates
    uses_shapes: ClassVar[bool] = False  # whether it needs the layout's knots and shapes
    has_slopes: ClassVar[bool] = False  # whether it is a line from which the clusters' deviate

    @abstractmethod
    def contribution(
        self, hyper: PartHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        """Sample its sites; return (rows,). `absent` is (rows, gaps) or None."""

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        """What it adds to a new row, besides a line that `coef` holds.

        It is None for subjects' effects, which results look up or integrate out.
        """
        return None

    def pinned(self, layout: Layout) -> Self:
        """A copy that needs nothing of the layout that is kept on the host."""
        return self

    def line_at(self, sites: Sites) -> Any:
        """(draw, 1 + p) its intercept and slopes at these sites, if it `has_slopes`."""
        return 0.0


class CovariateModel(Part, ABC):
    """A cluster's distribution of x. `statistics` is (rows, statistics), as `Layout` gives it."""

    modelled: ClassVar[bool] = False
    resampled: ClassVar[bool] = False  # whether missing cells take their donors' values

    @abstractmethod
    def log_densities(
        self, hyper: PartHyper, layout: Layout, statistics: Array, components: int
    ) -> Any:
        """Sample the components' parameters; return (rows, components) log p(x | component)."""


class Noise(Part, ABC):
    """The variance about a regression line, or what else a cluster has in its place."""

    shapes: ClassVar[tuple[str, ...]] = ()  # the response's parameters that go by cluster

    @property
    def owner(self) -> Owner:
        """Whether the variance is sampled for each cluster, for all, or not at all."""
        return None

    def sample_shapes(
        self, hyper: PartHyper, components: int, sample: Sampler = numpyro.sample
    ) -> dict[str, Array]:
        """Each of them, as (components,)."""
        return {}

    @abstractmethod
    def variances(self, hyper: PartHyper, components: int) -> Array:
        """Sample (components,)."""


@dataclass(frozen=True)
class Response(Part, ABC):
    """The distribution of y given `linear`, the mean's linear predictor.

    `given` holds the `parameters`, any further `predictors`, and the rows' "trials", "censored"
    and "point" where they have them. Methods are elementwise unless they give a shape: y and those
    broadcast against `linear`, which in prediction is (rows, component).
    """

    predictors: ClassVar[tuple[str, ...]] = ("mean",)
    shapes: ClassVar[Mapping[str, str]] = {}  # its scalar parameters, and their words
    sentences: ClassVar[Mapping[str, str]] = {}  # what a summary says of each, {} being its value
    computed: ClassVar[tuple[str, ...]] = ()  # those that are not sampled as they are
    in_units: ClassVar[tuple[str, ...]] = ()  # those that are lengths, and so part of sigma
    has_units: ClassVar[bool] = False  # so it may be rescaled and rounded, and its mean is linear
    discrete: ClassVar[bool] = False
    link: ClassVar[str] = "identity"  # or "logit", "log" or "other"
    is_normal: ClassVar[bool] = False
    largest: ClassVar[float] = np.inf
    floor_factor: ClassVar[float] = 1.0  # the least noise, in variances of the rounding error

    noise: Noise

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names in `given` that a draw stores."""
        return ("noise", *self.shapes) if self.noise.owner else tuple(self.shapes)

    @cached_property
    def plain(self) -> "Response":
        """The same response without any spread or point mass."""
        return self

    @cached_property
    def spreading(self) -> Any:
        """The `Spread` that wraps this response, if there is one."""
        return None

    def squared_scale(self, given: Given) -> Any:
        """The square of what results call sigma."""
        return given["noise"] + sum(given[name] ** 2 for name in self.in_units)

    def sample_shapes(self, hyper: PartHyper, sample: Sampler = numpyro.sample) -> dict[str, Array]:
        """Sample the scalar parameters that `shapes` names."""
        return {}

    def widened(self, given: Given, factor: Any) -> Given:
        """The parameters with which the response scatters `factor` times as widely."""
        lengths = {name: given[name] * factor for name in self.in_units}
        return {**given, **lengths, "noise": given["noise"] * factor**2}

    @cached_property
    def sites(self) -> tuple[str, ...]:
        """The names under which results report the `shapes`."""
        return tuple(self.shapes)

    def reported(self, values: Given) -> dict[str, Any]:
        """From the `shapes`: the `sites`, and anything that follows from them."""
        return {name: values[name] for name in self.shapes}

    def unreported(self, sites: Given) -> dict[str, Any]:
        """The inverse of `reported`."""
        return {name: sites[name] for name in self.shapes}

    def possible(self, y: np.ndarray) -> np.ndarray:
        """(rows,) whether each y, in the user's units, lies in the support."""
        return np.ones(len(y), bool)

    def distribution(self, linear: Array, given: Given) -> Distribution:
        """For the program. If NumPyro has none, the response gives `sample(key, linear, given)`."""
        return _ResponseDistribution(self, linear, given)

    def log_prob(self, y: Array, linear: Array, given: Given, powers: Array | None) -> Array:
        """The (..., rows) log likelihood, times any (rows,) `powers`."""
        found = self.log_density(y, jnp.asarray(linear), given)
        return found if powers is None else powers * found

    def observe(self, y: Array | None, linear: Array, given: Given, powers: Array | None) -> None:
        """The site "y", and a factor for the rows that are censored. Arrays are (rows,)."""
        response = self.distribution(linear, given)
        if y is not None and "censored" in given:
            seen = given["censored"] == 0
            log_tails = jnp.where(seen, 0.0, self.log_prob(y, linear, given, powers))
            numpyro.factor("censored", log_tails)
            response = response.mask(seen)
        with numpyro.handlers.scale(scale=1.0 if powers is None else powers):
            numpyro.sample("y", response, obs=y)

    @abstractmethod
    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        """E[y], elementwise."""

    @abstractmethod
    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        """Of y, or of its tail if it is censored. It computes in JAX if `linear` is JAX's."""

    @abstractmethod
    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """The score ∂ log p/∂η, and the information about η, where η is `linear`.

        They only guide proposals and first guesses, so they may be rough. `xp` is NumPy or
        jax.numpy.
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        """A draw of y for each element of `linear`."""

    @abstractmethod
    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        """(rows, k) the quantiles of each row's mixture, at (rows, k) `levels`.

        `weights` and `linear` are (rows, component). The levels lie about as far out as `tail`, but
        may be outside 0 to 1, where the quantile is infinite.
        """

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        """(rows, 2) the quantiles that leave `tail` on either side."""
        levels = np.tile([tail, 1 - tail], (len(linear), 1))
        return self.quantiles(weights, linear, given, levels, tail)

    @abstractmethod
    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        """A predictor and parameters that approximate averaging over N(`linear`, `variance`)."""

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        """y roughly on the linear predictor's scale, for least squares."""
        return y


class _ResponseDistribution(Distribution):
    """A response's `sample` and `log_density` as NumPyro sees them, without any censoring."""

    support = constraints.real
    pytree_data_fields, pytree_aux_fields = ("linear", "given"), ("response",)

    def __init__(self, response: Any, linear: Array, given: Given) -> None:
        self.response, self.linear = response, linear
        self.given = {name: values for name, values in given.items() if name != "censored"}
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (linear, *self.given.values()))))

    @property
    def is_discrete(self) -> bool:
        return self.response.discrete

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        linear = jnp.broadcast_to(self.linear, sample_shape + self.batch_shape)
        return self.response.sample(key, linear, self.given)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.response.log_prob(value, self.linear, self.given, None)
