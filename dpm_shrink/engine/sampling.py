"""The two samplers, as the driver sees them. `GibbsSampling` documents the methods of both."""

from dpm_shrink.problem.posing import Problem

from .gibbs import GibbsSampling
from .smooth.sampling import SmoothSampling

Sampling = GibbsSampling | SmoothSampling


def sampling_of(problem: Problem) -> Sampling:
    return SmoothSampling(problem) if problem.settings.row.smooth else GibbsSampling(problem)
