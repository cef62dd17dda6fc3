"""How much each column bends and interacts, by the marginal likelihood of a Gaussian process.

This pilot sets the shape of the prior, as mgcv sets its smoothing: how many functions a curve
needs, and the surface's kernel. How large each is, is then sampled.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from dpm_shrink.models.terms.basis import WIDTH
from dpm_shrink.models.terms.surface import interactions

# The prior sds of a column's curved shapes. They fall as a Matérn 3/2 process's nearly do.
DECAY = np.arange(1.0, WIDTH + 1) ** -1.5
DECAY /= np.linalg.norm(DECAY)
_LINE_VARIANCE, _LEAST_NOISE, _EVALUATIONS = 0.3, 1e-6, 20


class Relevance(NamedTuple):
    """Standard deviations, for a response whose own is 1. The first three are (columns,)."""

    curve: np.ndarray
    line_factor: np.ndarray  # of a column's line in its kernel of the surface
    curve_factor: np.ndarray  # and of its curve
    surface: float  # what multiplies the surface
    subject: float
    noise: float


def learn_relevance(
    lines: np.ndarray,
    shapes: np.ndarray,
    y: np.ndarray,
    subject: np.ndarray | None,
    pairs_only: bool | None,
) -> Relevance:
    """From (rows, k) standardised lines and the (columns, rows, 1 + WIDTH) shapes of some columns.

    `pairs_only` is None for a model without a surface.
    """
    count, rows = len(shapes), len(y)
    straight = np.float32(shapes[..., :1]) * np.float32(shapes[:, None, :, 0])
    bent = np.float32(shapes[..., 1:] * DECAY)
    bent = bent @ bent.mT
    fixed = 1 + _LINE_VARIANCE * lines @ lines.T
    shared = np.zeros((rows, rows)) if subject is None else 1.0 * (subject[:, None] == subject)
    usual = 0.7 / np.sqrt(max(count, 1))
    centre = np.log([*[0.05] * count, *[usual] * count, *[usual / 2] * count, 0.3, 0.3, 0.4])
    width = np.r_[np.full(count, 1.5), np.full(2 * count, 1.5), 1.5, 1.5, 3.0]

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior, and its gradient. `excess` is twice that in the kernel."""
        curve, line_factor, curve_factor, (surface, level, noise) = np.split(
            np.float32(np.exp(2 * logs)), count * np.arange(1, 4)
        )
        kernel = fixed + np.tensordot(curve, bent, 1) + level * shared
        kernel[np.diag_indices(rows)] += noise + _LEAST_NOISE
        if interacts := pairs_only is not None and count > 1:
            each = line_factor[:, None, None] * straight + curve_factor[:, None, None] * bent
            higher, single = interactions(each, bool(pairs_only))
            kernel += surface * higher
        factor, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True)
        if failed:  # by rounding, where the noise is far too small
            return 1e10, np.zeros_like(logs)
        solved, log_det = lapack.dpotrs(factor, y, lower=True)[0], np.log(np.diag(factor)).sum()
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        excess = half + half.T - np.outer(solved, solved)
        excess[np.diag_indices(rows)] -= np.diag(half)
        flat, slopes = np.float32(excess).ravel(), np.zeros(len(logs))
        slopes[:count] = bent.reshape(count, rows * rows) @ flat
        slopes[-2:] = np.vdot(excess, shared), np.trace(excess)
        if interacts:
            slopes[-3], whole = higher.ravel() @ flat, 1 + single + higher
            for j, own in enumerate(each):
                others = single - own if pairs_only else whole / (1 + own + (own == -1)) - 1
                weighted = surface * others.ravel() * flat
                slopes[count + j] = straight[j].ravel() @ weighted
                slopes[2 * count + j] = bent[j].ravel() @ weighted
        z = (logs - centre) / width
        return y @ solved / 2 + log_det + z @ z / 2, slopes * np.exp(2 * logs) + z / width

    bounds = np.column_stack([centre - 7, np.full(len(centre), 1.0)])
    options = {"maxfun": _EVALUATIONS, "ftol": 3e-4}
    found = minimize(loss, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    *by_column, (surface, level, noise) = np.split(np.exp(found.x), count * np.arange(1, 4))
    level = 0.0 if subject is None else level
    return Relevance(*by_column, surface, level, np.sqrt(noise**2 + _LEAST_NOISE))  # type: ignore[call-arg]
