"""No common terms: there is nothing to sample."""

from dataclasses import dataclass

from dpm_shrink.models.common.none import NoCommonTerms
from dpm_shrink.samplers.parts import CommonKernel


@dataclass(frozen=True)
class NoCommonTermsKernel(NoCommonTerms, CommonKernel):
    pass
