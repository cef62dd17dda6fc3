"""Kernels for the covariate models, and for missing cells."""
