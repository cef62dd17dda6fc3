"""Each subject's random intercept.

It is nearly confounded with whatever else moves a subject's level: its cluster, and every
coefficient. So moves on those take it along.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.axes import SUBJECT
from dpm_shrink.models.terms.subjects import RandomIntercepts, SubjectsHyper, SubjectsRecord
from dpm_shrink.samplers.core.metropolis import corrected, correction_key, metropolis
from dpm_shrink.samplers.core.parts import SubjectEffects, TermInputs
from dpm_shrink.samplers.core.state import Data, Residuals
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.core.subjects import totals
from dpm_shrink.samplers.numerics import lattice, random

POINTS = 8  # of the lattice for their log sd
FLAT = 1e6  # a prior variance so large that it shrinks no intercept


class Intercepts(NamedTuple):
    values: Annotated[Array, SUBJECT]
    sd: Array


def _sums(data: Data, rest: Residuals) -> tuple[Array, Array]:
    """(subjects,) the information about each intercept, and its score at 0."""
    return totals(data, rest.precision), totals(data, rest.precision * rest.values)


def _conditional(data: Data, own: Intercepts, rest: Residuals) -> tuple[Array, Array]:
    """(subjects,) means and sds."""
    precision, score = _sums(data, rest)
    precision += own.sd**-2
    return score / precision, precision**-0.5


@dataclass(frozen=True)
class RandomInterceptsKernel(RandomIntercepts, SubjectEffects):
    def start(self, hyper: SubjectsHyper, data: Data) -> Intercepts:
        assert data.row_data.subjects is not None
        values: Any = np.zeros(len(data.row_data.subjects.first)), hyper.subject_scale / 4
        return Intercepts(*values)

    def values(self, data: Data, own: Intercepts) -> Array:
        return data.row_data.by_row(own.values)

    def update(self, inputs: TermInputs, own: Intercepts) -> tuple[Intercepts, Array, Info]:
        """Their sd with them integrated out, and then each of them."""
        width_key, lay, pick, draw_key, accept = (next(inputs.keys) for _ in range(5))
        data, correction = inputs.data, inputs.residuals.correction
        rest = inputs.residuals._replace(values=inputs.residuals.values + self.values(data, own))

        def left(own: Intercepts) -> Array:
            return rest.values - self.values(data, own)

        precision, score = _sums(data, rest)
        spacing = (2 / (2 + jnp.sum(precision > 0))) ** (random.uniform(width_key) / 2)
        sds = own.sd * jnp.exp(lattice.offsets(lay, POINTS, spacing, leaps=False))
        gain = sds[:, None] ** 2 * precision
        # The unexplained sum of squares. In the explained one, rounding would hide the changes.
        squares = jnp.where(precision > 0, score**2 / precision, 0.0) / (1 + gain)
        log_prior = jnp.log(sds) - (sds / inputs.hyper.subject_scale) ** 2 / 2
        sd = lattice.choose(pick, log_prior - jnp.sum(squares + jnp.log1p(gain), axis=1) / 2, sds)
        moved = self.restored(data, own._replace(sd=sd), rest, self.standardised(data, own, rest))
        own, info = corrected(inputs.correction_key, "subject_sd", correction, own, moved, left)

        drawn = self.restored(data, own, rest, random.normal(draw_key, own.values.shape))
        if correction is not None:  # each subject by its own rows
            gain = totals(data, correction(left(drawn)) - correction(left(own)))
            decision = metropolis(correction_key(accept), gain)
            drawn = own._replace(values=decision.pick(own.values, drawn.values))
            info |= decision.info("subject_intercepts_correction", precision > 0)
        return drawn, left(drawn), info

    def standardised(self, data: Data, own: Intercepts, rest: Residuals) -> Array:
        mean, sd = _conditional(data, own, rest)
        return (own.values - mean) / sd

    def restored(self, data: Data, own: Intercepts, rest: Residuals, standard: Array) -> Intercepts:
        mean, sd = _conditional(data, own, rest)
        return own._replace(values=mean + sd * standard)

    def without_effects(self, own: Intercepts) -> Intercepts:
        return own._replace(values=jnp.zeros_like(own.values))

    def decorrelated(
        self, data: Data, own: Intercepts, precision: Array, columns: Array, flat: bool = False
    ) -> tuple[Array, Array]:
        """Each column less a share of its subjects' means."""
        rows, total = data.row_data, data.row_data.totals(precision)
        gain = (FLAT if flat else own.sd**2) * total
        share = (1 - lax.rsqrt(1 + gain)) / jnp.where(total > 0, total, 1.0)
        means = rows.by_row((rows.totals((columns * precision).T).T * share).T).T
        return columns - means, jnp.log1p(gain).sum()

    def centring(self, key: random.Key, design: Array) -> Array:
        """A random share of each subject's level, for partial centring.

        Full centring is best where a subject's rows determine its level, and none is best
        elsewhere.
        """
        return jnp.clip(1.6 * random.uniform(key, design.shape[:1]) - 0.3, 0, 1)[:, None] * design

    def shifted(self, own: Intercepts, levels: Array) -> Intercepts:
        return own._replace(values=own.values + levels)

    def log_prior(self, own: Intercepts, held: Array | float) -> Array:
        return -(((own.values[:, None] - held) / own.sd) ** 2) / 2

    def record(self, own: Intercepts) -> SubjectsRecord:
        return SubjectsRecord(*own)
