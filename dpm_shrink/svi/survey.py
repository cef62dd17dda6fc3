"""A pass over all rows, which finds how wide the posterior is around a point."""

import numpy as np
from scipy.special import expit, softmax

from ..problem import Problem
from .guide import Frame
from .mixtures import Mixtures, chunks, require_finite
from .sites import Sites

SCALE_WIDTH = 0.5  # of the log of a prior's scale, which more rows do little to narrow
_WATCHED = "noise_excess", "sticks", "x_mean", "x_variance"


def survey(
    problem: Problem, design: np.ndarray, y: np.ndarray, anchor: Sites, reach: float
) -> Frame:
    """`reach` is how many posterior sds away the optimum may be. The gradient is left at zero."""
    mixture, coef = Mixtures.single(problem, anchor), anchor["coef"]
    sizes, information = np.ones(len(coef)), np.zeros((*coef.shape, coef.shape[1]))
    for some in chunks(len(y)):
        rows = design[some]
        shares = softmax(mixture.log_joint(rows, problem.layout.summands(rows, np), y[some])[0], 0)
        sizes += shares.sum(axis=1)
        if mixture.binary:
            chance = expit(coef @ rows.T)
            weights = shares * chance * (1 - chance)
        else:
            weights = shares / mixture.noise[0, :, None]
        for total, weight in zip(information, weights, strict=True):
            counted = weight > 1e-12 * weight.max()
            scaled = rows[counted] * np.sqrt(weight[counted, None])
            total += scaled.T @ scaled
    require_finite(information)
    diagonal = np.einsum("kii->ki", information)
    diagonal += 1e-11 * diagonal + 1e-100  # columns may be collinear, or zero, within a cluster
    narrow = _widths(problem, anchor, sizes, mixture.noise[0])
    width = {k: np.full(v.shape, narrow.get(k, SCALE_WIDTH)) for k, v in anchor.items()}
    del width["coef"]
    stride = {k: v * reach if k in narrow else np.ones(v.shape) for k, v in width.items()}
    stride["coef"] = np.full(coef.shape, reach)
    gradient = {name: np.zeros(value.shape) for name, value in anchor.items()}
    return Frame(anchor, width, stride, np.linalg.cholesky(information), gradient)


def distance(frame: Frame, free: Sites) -> float:
    """From the anchor, in posterior sds: the root mean square of the site that is farthest."""
    gaps = [np.einsum("ki,kij->kj", free["coef"] - frame.anchor["coef"], frame.root)]
    gaps += [(free[k] - frame.anchor[k]) / frame.width[k] for k in _WATCHED if k in free]
    return max(float(np.sqrt(np.mean(gap**2))) for gap in gaps if gap.size)


def _widths(problem: Problem, anchor: Sites, sizes: np.ndarray, noise: np.ndarray) -> Sites:
    """The large-sample sds, given the labels, of the sites that the rows pin down."""
    widths, size = {}, sizes[:, None]
    if "noise_excess" in anchor:
        excess = np.exp(anchor["noise_excess"])
        rows, variance = (sizes, noise) if excess.ndim else (sizes.sum(), noise[0])
        widths["noise_excess"] = (rows / 2 * (excess / variance) ** 2 + SCALE_WIDTH**-2) ** -0.5
    if "x_mean" in anchor:
        mass = np.exp(anchor["x_level_mass"])
        widths |= {
            "sticks": np.sqrt(1 / sizes[:-1] + 1 / (sizes.sum() - np.cumsum(sizes)[:-1])),
            "x_mean": np.sqrt(np.exp(anchor["x_variance"]) / size),
            "x_variance": np.sqrt(2 / size),
            "x_level_mass": (1 + size * mass / (mass @ problem.layout.same_variable)) ** -0.5,
        }
    return widths
