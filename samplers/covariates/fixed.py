"""Covariates that are not modelled: there is nothing to sample."""

from dataclasses import dataclass

from dpm_shrink.models.covariates.fixed import FixedCovariates
from dpm_shrink.samplers.parts import CovariateKernel


@dataclass(frozen=True)
class FixedCovariatesKernel(FixedCovariates, CovariateKernel):
    pass
