"""Weights that are the same for every row."""
