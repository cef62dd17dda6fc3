"""Logistic gates, with the moves that change their number and order."""
