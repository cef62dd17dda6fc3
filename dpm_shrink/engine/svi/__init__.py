"""Variational inference, for tables too long to sample."""

MOST_DRIFT = 0.5  # posterior sds that a variational fit may move in its last round
