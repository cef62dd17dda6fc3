"""Kernels for the mixture weights."""
