"""Kernels for the noise, and for whatever makes a response Gaussian."""
