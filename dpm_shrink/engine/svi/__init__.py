"""Variational inference, for tables too long to sample.

`additive-hs` has `laplace.py`. The other models have `fitting.py`, which optimises the guide of
`guide.py` by the compiled `steps.py`, and stores its draws through `records.py`.
"""

import numpy as np

MOST_DRIFT = 0.5  # posterior sds that a fit may move in its last round, and count as settled


def require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(values).all() for values in arrays):
        raise FloatingPointError(
            "The variational fit met a value that is not finite. The data's scale may be far from "
            'the prior\'s: try prior="auto", or method="mcmc" on a sample of the rows.'
        )
