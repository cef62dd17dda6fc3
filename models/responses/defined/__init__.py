"""Responses that are defined by a NumPyro distribution alone, and the built-in ones that are."""
