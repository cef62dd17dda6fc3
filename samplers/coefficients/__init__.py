"""Kernels for the clusters' regressions and their priors' scales."""
