"""How warm-up learns the mass matrix: from the Hessian of the log density at a few states."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from dpm_shrink.samplers.smooth.state import SmoothState

# The shares of warm-up at which the curvature is measured, and its weight in the running mean.
SCHEDULE = {0.0: 1.0, 0.03: 1.0, 0.1: 0.8, 0.22: 0.6, 0.36: 0.5, 0.5: 0.33, 0.64: 0.25, 0.76: 0.2}
LONG_SCHEDULE = {0.0: 1.0, 0.05: 1.0, 0.22: 0.7, 0.55: 0.5}  # where the posterior is narrow
LONG_ROWS = 5000
LEAST_INFORMATION = 0.25  # of any coordinate, so that one whose prior is in the density has some


def tuning_sweeps(warmup: int, rows: int) -> dict[int, float]:
    """The sweeps at which the Hessian is measured, each with its weight in the running mean."""
    schedule = LONG_SCHEDULE if rows >= LONG_ROWS else SCHEDULE
    return {int(share * warmup): weight for share, weight in reversed(schedule.items())}


def retuned(
    state: SmoothState, gradients: Callable[[np.ndarray], np.ndarray], weight: float, reach: float
) -> SmoothState:
    """The state with its information moved by `weight` toward a finite-difference Hessian.

    `gradients` is that of samplers/smooth/record.py, and each coordinate is nudged by `reach`
    conditional sds. Away from the mode some eigenvalues can be negative, and their absolute values
    are used.
    """
    before = np.asarray(state.information)
    sds = np.diagonal(before) ** -0.5
    found = gradients(reach * sds)
    curvature = (found[0] - found[1:]) * sds / reach
    if not np.isfinite(curvature).all():
        return state
    values, vectors = eigh((curvature + curvature.T) / 2, driver="evd")
    root = vectors * abs(values) ** 0.5 / sds[:, None]
    measured = root @ root.T + LEAST_INFORMATION * np.diag(np.minimum(sds**-2, 1.0))
    information = weight * measured + (1 - weight) * before
    if (ladder := state.ladder) is not None:
        every = np.broadcast_to(information, ladder.hot.information.shape).copy()
        ladder = ladder._replace(hot=ladder.hot._replace(information=every))
    return state._replace(information=information, ladder=ladder)
