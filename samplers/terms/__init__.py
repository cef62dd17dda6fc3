"""Kernels for the terms that all clusters share."""
