"""Variational inference, for tables too long to sample."""

import numpy as np

SAMPLE, CHAINS = 4000, 4  # the rows that the first chains see, and their number
MOST_DRIFT = 0.5  # posterior sds that a variational fit may move in its last round


def require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(values).all() for values in arrays):
        raise FloatingPointError(
            "The variational fit met a value that is not finite. The data's scale may be far from "
            'the prior\'s: try prior="auto", or method="mcmc" on a sample of the rows.'
        )
