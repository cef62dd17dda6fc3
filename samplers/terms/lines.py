"""A common line: one regression on all rows, given everything else."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.axes import COLUMN, LINE_COLUMN, LINE_SLOPE, OTHER, SLOPE, SLOT, Means
from dpm_shrink.models.terms.lines import Lines, LinesHyper, LinesRecord, with_indicators
from dpm_shrink.samplers.core.parts import Block, CoefficientKernel, TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Data, Regressions
from dpm_shrink.samplers.core.steps import Info
from dpm_shrink.samplers.numerics.slots import placed
from dpm_shrink.samplers.regression import gaussian, regressions
from dpm_shrink.samplers.regression.prior import RegressionPrior, starting_regressions

_ONE_LINE = Means(SLOT, OTHER), Means(COLUMN, LINE_COLUMN), Means(SLOPE, LINE_SLOPE)


class Line(NamedTuple):
    fit: Annotated[Regressions, *_ONE_LINE]  # a set of one


@dataclass(frozen=True)
class LinesKernel(Lines, TermKernel):
    prior: CoefficientKernel

    def start(self, hyper: LinesHyper, data: Data) -> Line:
        p = data.design.shape[1] - 1 + (0 if data.absent is None else data.absent.shape[1])
        return Line(starting_regressions(self.prior, 1, p))

    def _regression_prior(self, hyper: LinesHyper, data: Data) -> RegressionPrior:
        return RegressionPrior(self.prior, self.prior_hyper(hyper, data.layout))

    def values(self, data: Data, common: Line) -> Array:
        return with_indicators(data.design, data.absent) @ self.line(common)

    def line(self, common: Line) -> Array:
        return common.fit.coef[0]

    def update(self, inputs: TermInputs, common: Line) -> tuple[Line, Array, Info]:
        """The update of regression/regressions.py, on the residuals with this line added back."""
        data, (residual, precision, by_row, *_) = inputs.data, inputs.residuals
        design = with_indicators(data.design, data.absent)
        target = residual + self.values(data, common)
        rows = gaussian.Rows(design, target, precision, None, jnp.int32(0), data.rows)
        buckets = gaussian.row_buckets(*design.shape)[-2:]
        sets = gaussian.RowSets(lambda _: rows, data.rows[None], jnp.int32(1), buckets)
        correction = by_row and (lambda coef: by_row(target - design @ coef[0]).sum()[None])
        prior = self._regression_prior(inputs.hyper, data)
        fit, info = regressions.update(next(inputs.keys), prior, common.fit, sets, correction)
        return Line(fit), target - design @ fit.coef[0], info.named("common_")

    def slope_variances(self, hyper: LinesHyper, data: Data, common: Line) -> Array:
        return self._regression_prior(hyper, data).sds(common.fit)[0, : data.design.shape[1]] ** 2

    def block(self, hyper: LinesHyper, data: Data, common: Line, columns: Array) -> Block:
        fit, design = common.fit, data.design[:, columns]
        sds = self._regression_prior(hyper, data).sds(fit)[0][columns]

        def put(standard: Array) -> Line:
            return Line(fit._replace(coef=placed(fit.coef[0], columns, standard * sds)[None]))

        return Block((design * sds).T, design @ fit.coef[0][columns], put)

    def stored(self, data: Data, common: Line) -> LinesRecord:
        gaps = self.line(common)[data.design.shape[1] :]
        return LinesRecord(None if data.absent is None else gaps)
