"""Each subject's random effects: an intercept, and slopes on some columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import DETAIL, OTHER, SUBJECT
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Sampler, Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.triangular import Matrix, Vector, dot


class SubjectsHyper(NamedTuple):
    subject_scale: Array


class SubjectsRecord(NamedTuple):
    subject_intercepts: Annotated[Array, SUBJECT, DETAIL]
    subject_sd: Array
    # None without slopes.
    subject_slopes: Annotated[Any, SUBJECT, OTHER, DETAIL] = None
    subject_slope_sd: Annotated[Any, OTHER] = None
    subject_partials: Annotated[Any, OTHER] = None  # see `covariance_root`

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "SubjectsRecord":
        """From stored arrays with any leading axes. A field that they lack is None."""
        return cls._make(map(stored.get, cls._fields))

    def root(self, xp: Any = np) -> Matrix:
        """The Cholesky factor of the effects' covariance. Its entries have the leading axes."""
        if self.subject_slope_sd is None:
            return [[self.subject_sd]]
        sds = [self.subject_sd, *xp.moveaxis(self.subject_slope_sd, -1, 0)]
        return covariance_root(sds, xp.moveaxis(self.subject_partials, -1, 0), xp)

    def effects(self) -> list[Any]:
        """The (..., subject) intercepts, and then the slopes on each column."""
        slopes = () if self.subject_slopes is None else np.moveaxis(self.subject_slopes, -1, 0)
        return [self.subject_intercepts, *slopes]


def covariance_root(sds: Vector, partials: Vector, xp: Any) -> Matrix:
    """The Cholesky factor of the effects' covariance.

    `partials` has Fisher's z of each effect's correlation with each earlier one, given those before
    that. Any values give a valid matrix (Lewandowski, Kurowicka and Joe 2009).
    """
    root = []
    for i in range(len(sds)):
        row, left = [], sds[i]
        for place in range(i * (i - 1) // 2, i * (i + 1) // 2):
            row.append(left * xp.tanh(partials[place]))
            left = left / xp.cosh(partials[place])
        root.append([*row, left])
    return root


def covariance_parameters(root: Matrix, xp: Any) -> tuple[Vector, Vector]:
    """The inverse of `covariance_root`."""

    def length(entries: Vector) -> Any:
        return xp.sqrt(dot(entries, entries))

    pairs = ((row, j) for row in root for j in range(len(row) - 1))
    return [*map(length, root)], [xp.arcsinh(row[j] / length(row[j + 1 :])) for row, j in pairs]


def effect_columns(layout: Layout, design: Any) -> list[Any]:
    """What each effect multiplies, (rows,) each."""
    return [design[:, 0], *(() if layout.random is None else design[:, layout.random].T)]


@dataclass(frozen=True)
class RandomEffects(Term):
    """Normal about 0, with half-normal sds and a uniform prior on their correlation matrix."""

    name, Hyper, Record = "subjects", SubjectsHyper, SubjectsRecord
    by_subject = True

    slopes: int = 0

    @property
    def partial_shapes(self) -> np.ndarray:
        """Each partial correlation's symmetric beta distribution has this shape."""
        given = np.tril_indices(1 + self.slopes, -1)[1]
        return (1 + self.slopes - given) / 2

    def contribution(
        self, hyper: SubjectsHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        assert row_data.subjects is not None
        sds, partials = self.sample_covariance(hyper)
        sd = sds[0]
        prior = dist.Normal(0.0, sd).expand(row_data.subjects.first.shape).to_event(1)
        effects = [jnp.asarray(numpyro.sample("subject_intercepts", prior))]
        if self.slopes:
            effects += [*_slopes(sds, partials, effects[0]).T]
        columns = effect_columns(layout, design)[: len(effects)]
        return dot(columns, [row_data.by_row(effect) for effect in effects])

    def sample_covariance(
        self, hyper: SubjectsHyper, sample: Sampler = numpyro.sample
    ) -> tuple[Array, Any]:
        """The effects' sds, and with slopes the `partials` of `covariance_root`."""
        sds = jnp.atleast_1d(sample("subject_sd", dist.HalfNormal(hyper.subject_scale)))
        if not self.slopes:
            return sds, None
        scales = dist.HalfNormal(hyper.subject_scale).expand([self.slopes]).to_event(1)
        sds = jnp.append(sds, sample("subject_slope_sd", scales))
        stretch = dist.transforms.AffineTransform(-1.0, 2.0, dist.constraints.unit_interval)
        beta = dist.Beta(self.partial_shapes, self.partial_shapes)
        each = dist.TransformedDistribution(beta, stretch).to_event(1)
        return sds, jnp.arctanh(sample("subject_partial_correlations", each))


def _slopes(sds: Array, partials: Array, intercepts: Array) -> Array:
    """Sample (subjects, slopes) given the intercepts."""
    rows = covariance_root(sds, partials, jnp)[1:]
    root = jnp.array([[*row, *[0.0] * (len(sds) - len(row))] for row in rows])
    means = jnp.outer(intercepts / sds[0], root[:, 0])
    given = dist.MultivariateNormal(means, scale_tril=root[:, 1:])
    return jnp.asarray(numpyro.sample("subject_slopes", given.to_event(1)))
