"""Weights that depend on the covariates."""
