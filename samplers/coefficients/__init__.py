"""Kernels for the scales of the coefficients' priors."""
