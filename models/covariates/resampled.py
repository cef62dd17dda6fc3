"""Covariates that are conditioned on, except where they are missing."""

from dataclasses import dataclass

from .fixed import FixedCovariates


@dataclass(frozen=True)
class ResampledCovariates(FixedCovariates):
    """A missing cell takes the value of a donor: one of some similar training rows, equally likely.

    The program is given the completed design, whose density is then constant.
    """

    resampled = True
