"""What kernels pass to each other.

There are `capacity` slots, of which the first `count` hold the occupied clusters and the rest
nothing of meaning. Rows are padded past `Data.rows`.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import COLUMN, GAP, OTHER, ROW, SLOT, STATISTIC, SUBJECT, PartState
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import ByTerm, Hyper
from dpm_shrink.models.row_data import NO_ARRAYS, RowArrays

# Where a Gaussian surrogate is in use: from (rows,) residuals, the log of each row's true joint
# density over the surrogate's. Keywords give the rows other shapes than they had.
Correction = Callable[..., Array] | None


class TermBasis(NamedTuple):
    """A smooth term's functions and their prior. A function without a scale is a block alone."""

    values: Annotated[Array, ROW, OTHER]  # at the design, with missing cells at their mean
    used: Array  # how many functions are no padding
    block: Annotated[Array, OTHER]  # of each function
    scaled: Annotated[Array, OTHER]  # of each block: whether it has a scale
    scale: Annotated[Array, OTHER]  # of that scale's half-Cauchy, or else the function's sd


class Data(NamedTuple):
    hyper: Hyper
    layout: Layout
    design: Annotated[Array, ROW, COLUMN]
    statistics: Annotated[Array, ROW, STATISTIC]  # layout.statistics(design)
    y: Annotated[Array, ROW]
    rows: Array  # how many are real
    missing: Annotated[Array | None, ROW, COLUMN] = None  # the cells that are sampled
    absent: Annotated[Array | None, ROW, GAP] = None  # 1 where a variable was missing
    bases: Mapping[str, TermBasis] = {}  # by the role of each smooth term
    row_data: RowArrays = NO_ARRAYS
    inverse_temperature: Array | None = None  # the power of the covariate model's likelihood
    # A sweep keeps the rest up to date.
    offset: Annotated[Any, ROW] = None  # the mean's terms and the known offset, summed
    further: Annotated[Mapping[str, Array], ROW] = {}  # each further predictor's terms, summed
    centring: Annotated[Array | None, SUBJECT, OTHER, COLUMN] = None  # see `SubjectEffects`

    @property
    def real(self) -> Array:
        return jnp.arange(self.y.shape[0]) < self.rows

    def weighted(self, values: Array) -> Array:
        """(..., rows) times each row's power."""
        return values if self.row_data.weights is None else self.row_data.weights * values


class Regressions(NamedTuple):
    """A set of linear regressions under one prior: the clusters', the gates' or a common line."""

    coef: Annotated[Array, SLOT, COLUMN]
    expected: Annotated[Array, SLOT, COLUMN]  # the mean of the conditional that `coef` came from
    local: Annotated[PartState, SLOT]  # the prior's scales for each regression
    shared: PartState  # and those common to all
    noise: Annotated[Array, SLOT]  # variances, less their floor
    noise_scale: Array  # the scale of their prior


class State(NamedTuple):
    labels: Annotated[Array, ROW]  # each row's slot; -1 for padding
    count: Array  # type: ignore[assignment]  # of occupied clusters
    regressions: Regressions
    weights: PartState
    covariates: PartState
    response: PartState
    terms: ByTerm
    design: Annotated[Array | None, ROW, COLUMN]  # with the missing cells as now sampled, if any
    cross_products: PartState = None  # cached for a long table only
    ladder: PartState = None  # the tempered copies of this state
    components: Annotated[Array | None, ROW] = None  # of the covariates, if nested: see nesting.py

    @property
    def capacity(self) -> int:
        return self.regressions.coef.shape[0]

    def with_term(self, predictor: str, name: str, term: PartState) -> "State":
        return self._replace(terms=self.terms | {predictor: self.terms[predictor] | {name: term}})


class Working(NamedTuple):
    """The working response: target ~ N(linear predictor, noise / weight). Arrays are (rows,)."""

    target: Array
    weight: Array
    power: Array | None = None  # how many rows each counts for in the noise's likelihood
    correction: Correction = None

    def less(self, offset: Array | None) -> "Working":
        """With a (rows,) offset, if there is one, subtracted from the target."""
        return self if offset is None else self._replace(target=self.target - offset)


class Residuals(NamedTuple):
    """A working response less its whole predictor. Arrays are (rows,), and 0 for padding."""

    values: Array
    precision: Array
    correction: Correction = None
    # If subjects' effects are integrated out: from (..., rows) values, those less what the effects
    # would take of them.
    swept: Callable[[Array], Array] | None = None

    def weighted(self, values: Array) -> Array:
        """(..., rows) values times the residuals' precision matrix."""
        return self.precision * (values if self.swept is None else self.swept(values))
