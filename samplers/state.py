"""What kernels pass to each other.

Per-cluster arrays have a leading axis of `capacity` slots, of which the first `count` are the
occupied clusters; the rest hold nothing of meaning. Per-row arrays are padded past `Data.rows`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.known import NOTHING, Known


class Donors(NamedTuple):
    """A missing cell's values are pool[first : first + width] in its column."""

    pool: Array  # (padded rows, 1 + p)
    first: Array  # the same
    width: Array  # (1 + p,)
    variable: Array  # (1 + p,) the first column of the variable, whose dummies share a donor


class Seen(NamedTuple):
    """All that a response's likelihood reads of the rows."""

    y: Array
    trials: Any
    censored: Any
    precision: Any
    known_precisions: Any = None

    def noise(self, variance: Array) -> Array:
        return variance if self.known_precisions is None else variance / self.known_precisions

    def as_columns(self) -> "Seen":
        return jax.tree.map(lambda values: values[:, None], self)


class Data(NamedTuple):
    hyper: Hyper
    layout: Layout
    design: Array  # (padded rows, 1 + p): ones, then the covariates
    summands: Array  # layout.summands(design)
    y: Array
    rows: Array  # how many rows are real
    missing: Array | None  # (padded rows, 1 + p) cells of the design that are sampled
    donors: Donors | None = None
    absent: Array | None = None  # (padded rows, gaps) 1 where a variable was missing
    shapes: Array | None = None  # (1 + p, 1 + WIDTH, padded rows) each column's, for its terms
    offset: Any = (
        None  # what is now added to each row in any cluster; the sweep keeps it up to date
    )
    known: Known = NOTHING
    heat: Any = None  # the power of the covariate model's likelihood
    centring: Any = None  # (padded subjects, 1 + p) what their intercepts now hold of `coef`

    @property
    def real(self) -> Array:
        return jnp.arange(self.y.shape[0]) < self.rows

    def seen(self, state: "State") -> Seen:
        known = self.known
        return Seen(self.y, known.trials, known.censored, state.precision, known.precisions)

    def weighted(self, values: Array) -> Array:
        """With the rows on the last axis."""
        return values if self.known.weights is None else self.known.weights * values


class Regressions(NamedTuple):
    """A set of linear regressions under one prior: the clusters', or the gates'."""

    coef: Array  # (capacity, 1 + p)
    expected: Array  # the mean of the distribution that `coef` was drawn from
    local: Any  # the prior's scales, per cluster
    shared: Any  # and those common to all
    noise: Array  # (capacity,) variances, less their floor
    noise_scale: Array  # the scale of their inverse gamma prior


class State(NamedTuple):
    labels: Array  # (padded rows,) each row's slot; -1 for padding
    count: Array  # type: ignore[assignment]  # of occupied clusters
    regressions: Regressions
    x_local: Any  # the covariate model's parameters, per cluster
    x_shared: Any
    weights_local: Any
    weights_shared: Any
    design: Array | None  # with the missing cells as now sampled; None if there are none
    common: Any = None  # the common terms'
    shape: Any = None  # the response's parameter other than its noise
    precision: Any = None  # (padded rows,) for a response that keeps one for each row
    intercepts: Any = None  # the subjects'
    ladder: Any = None  # the tempered copies of this state
    tally: Any = None  # a long table's cross-products

    @property
    def capacity(self) -> int:
        return self.regressions.coef.shape[0]

    def per_cluster(self) -> tuple[Any, ...]:
        """Everything that has an axis of slots."""
        fit = self.regressions
        return fit.coef, fit.expected, fit.local, fit.noise, self.x_local, self.weights_local

    def with_per_cluster(self, values: tuple[Any, ...]) -> "State":
        coef, expected, local, noise, x_local, weights_local = values
        fit = self.regressions._replace(coef=coef, expected=expected, local=local, noise=noise)
        return self._replace(regressions=fit, x_local=x_local, weights_local=weights_local)


class Working(NamedTuple):
    """A response as a Gaussian one: target ~ N(linear predictor, noise / weight)."""

    target: Array
    weight: Array
    power: Any = None  # how many rows each counts for in the noise's likelihood, if not one
    # Where it only stands in for the response: each row's log of the truth over it, by residual.
    misfit: Callable[[Array], Array] | None = None

    def less(self, offset: Array | None) -> "Working":
        return self if offset is None else self._replace(target=self.target - offset)


class Report(NamedTuple):
    """What a sweep tells the driver."""

    overflowed: Array  # it needed more slots: discard it, grow and repeat
    capped: Array  # `max_clusters` refused a move


_NO: Any = np.False_
CALM = Report(_NO, _NO)
