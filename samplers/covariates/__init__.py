"""Kernels for the covariate models."""

# The first release's pickles look for these here.
from .fixed import FixedCovariatesKernel
from .independent import BaseMeasure, IndependentCovariatesKernel, Parameters

__all__ = ["BaseMeasure", "FixedCovariatesKernel", "IndependentCovariatesKernel", "Parameters"]
