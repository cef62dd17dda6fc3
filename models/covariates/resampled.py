"""Covariates that are conditioned on, except where they are missing."""

from dataclasses import dataclass

from .fixed import FixedCovariates


@dataclass(frozen=True)
class ResampledCovariates(FixedCovariates):
    """A missing cell is that of one of its donors, training rows like its own, all equally likely.

    The program is given the completed design, whose density is then constant.
    """
