"""Responses other than one unweighted number."""
