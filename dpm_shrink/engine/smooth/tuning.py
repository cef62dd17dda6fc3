"""How warm-up learns the mass matrix: from the Hessian of the log density at a few states."""

from typing import Any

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


def retuned(state: SmoothState, curvature: Any, sds: np.ndarray, weight: float) -> SmoothState:
    """The state with its information moved by `weight` toward a measured curvature.

    `curvature` is the (dense, dense) negative Hessian in units of the coordinates' `sds`. Away from
    the mode some of its eigenvalues can be negative, and their absolute values are used.
    """
    if not np.isfinite(curvature).all():
        return state
    values, vectors = eigh((curvature + curvature.T) / 2, driver="evd")
    root = vectors * abs(values) ** 0.5 / sds[:, None]
    measured = root @ root.T + LEAST_INFORMATION * np.diag(np.minimum(sds**-2, 1.0))
    information = weight * measured + (1 - weight) * np.asarray(state.information)
    if (ladder := state.ladder) is not None:
        every = np.broadcast_to(information, ladder.hot.information.shape).copy()
        ladder = ladder._replace(hot=ladder.hot._replace(information=every))
    return state._replace(information=information, ladder=ladder)
