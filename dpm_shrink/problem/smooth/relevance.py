"""How nonlinear each column's effect is, and how much it interacts, from a pilot Gaussian process.

Its variances maximise the marginal likelihood under a weak prior, much as mgcv chooses its
smoothing. They decide how many basis functions a curve needs, and the kernel of the interactions.
The sizes of the effects are still sampled.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from dpm_shrink.models.terms.basis import WIDTH
from dpm_shrink.models.terms.surface import interactions, partners

# The prior sds of a column's curved shapes. They fall as a Matérn 3/2 process's nearly do.
DECAY = np.arange(1.0, WIDTH + 1) ** -1.5
DECAY /= np.linalg.norm(DECAY)
_LINE_VARIANCE, _LEAST_NOISE, _EVALUATIONS = 0.3, 1e-6, 20


class Relevance(NamedTuple):
    """The pilot's estimates, as standard deviations for a standardised response."""

    curve: np.ndarray  # (columns,)
    roots: np.ndarray  # (columns, shapes, functions) of each column's kernel in the surface
    surface: float  # what multiplies the surface
    subject: float
    noise: float


def _main_effects(lines: np.ndarray, shapes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(columns, shapes) of each column's effect in an additive fit, scaled to a length of 1.

    Where effects multiply, as they do in most positive responses, these are what interact.
    """
    sds = np.append(1.0, 0.5 * DECAY)
    basis = np.hstack([*(shapes * sds), 0.05 * lines])
    fitted = np.linalg.solve(basis.T @ basis + 0.5 * np.eye(basis.shape[1]), y @ basis)
    effects = fitted[: len(shapes) * len(sds)].reshape(-1, len(sds)) * sds
    return effects / np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-300)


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
    effects = _main_effects(lines, shapes, y)
    # (columns, rows, 2) each line and main effect, and (columns, rows, rows) each curve's kernel.
    mains = np.einsum("crs,cs->cr", shapes, effects)
    plain = np.stack([shapes[..., 0], mains], axis=2, dtype=np.float32)
    bent = (shapes[..., 1:] * DECAY).astype(np.float32)
    bent = bent @ bent.mT
    fixed = 1 + _LINE_VARIANCE * lines @ lines.T
    shared = np.zeros((rows, rows)) if subject is None else 1.0 * (subject[:, None] == subject)
    usual = 0.5 / np.sqrt(max(count, 1))
    centre = np.log([*[0.05, usual, usual, 0.7 * usual] * count, 0.3, 0.3, 0.4])
    width = np.append(np.full(len(centre) - 1, 1.5), 3.0)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior of the log sds, and its gradient.

        `excess` is K⁻¹ - K⁻¹yyᵀK⁻¹, which is twice the gradient with respect to the kernel K.
        """
        variances = np.exp(2 * logs).astype(np.float32)
        by_column, (surface, level, noise) = variances[:-3].reshape(-1, 4), variances[-3:]
        kernel = fixed + np.tensordot(by_column[:, 0], bent, 1) + level * shared
        kernel[np.diag_indices(rows)] += noise + _LEAST_NOISE
        if interacts := pairs_only is not None and count > 1:
            each = plain * by_column[:, None, 1:3] @ plain.mT + by_column[:, 3, None, None] * bent
            higher, single = interactions(each, bool(pairs_only))
            kernel += surface * higher
        factor, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True)
        if failed:  # by rounding, where the noise is far too small
            return 1e10, np.zeros_like(logs)
        solved, log_det = lapack.dpotrs(factor, y, lower=True)[0], np.log(np.diag(factor)).sum()
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        excess = half + half.T - np.outer(solved, solved)
        excess[np.diag_indices(rows)] -= np.diag(half)
        flat, slopes = excess.astype(np.float32).ravel(), np.zeros(len(logs))
        of_columns = slopes[:-3].reshape(-1, 4)
        of_columns[:, 0] = bent.reshape(count, rows * rows) @ flat
        slopes[-2:] = np.vdot(excess, shared), np.trace(excess)
        if interacts:
            slopes[-3] = higher.ravel() @ flat
            for j, of_column in enumerate(each):
                others = partners(of_column, higher, single, bool(pairs_only))
                weighted = surface * others * flat.reshape(rows, rows)
                of_columns[j, 1:3] = np.sum(plain[j] * (weighted @ plain[j]), axis=0)
                of_columns[j, 3] = np.vdot(bent[j], weighted)
        z = (logs - centre) / width
        return y @ solved / 2 + log_det + z @ z / 2, slopes * np.exp(2 * logs) + z / width

    bounds = np.column_stack([centre - 7, np.full(len(centre), 1.0)])
    options = {"maxfun": _EVALUATIONS, "ftol": 3e-4}
    found = minimize(loss, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    sds, (surface, level, noise) = np.exp(found.x[:-3]).reshape(-1, 4), np.exp(found.x[-3:])
    of_shapes = np.column_stack([sds[:, 1], sds[:, 3:] * DECAY])[..., None] * np.eye(1 + WIDTH)
    roots = np.concatenate([of_shapes, (sds[:, 2:3] * effects)[..., None]], axis=2)
    level = 0.0 if subject is None else level
    return Relevance(sds[:, 0], roots, surface, level, np.sqrt(noise**2 + _LEAST_NOISE))
