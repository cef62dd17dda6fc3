"""Priors on a cluster's intercept and slopes."""
