"""A pass over all rows, which finds how wide the posterior is around a point."""

import numpy as np
from scipy.special import expit, polygamma, softmax

from .guide import Frame
from .mixtures import Encoded, Mixtures, chunks, require_finite
from .pinned import Pinned
from .sites import Sites, coefficients_in, in_blocks

SCALE_WIDTH = 0.5  # of the log of a prior's scale, which more rows do little to narrow
_WATCHED = "noise_excess", "sticks", "x_mean", "x_variance"


def survey(
    problem: Pinned, design: np.ndarray, y: np.ndarray, anchor: Sites, reach: float
) -> Frame:
    """`reach` is how many posterior sds away the optimum may be. The gradient is left at zero."""
    mixture, coef = Mixtures.single(problem, anchor), in_blocks(anchor, np)
    sizes, information = np.ones(len(anchor["coef"])), np.zeros((*coef.shape, coef.shape[1]))
    add = _add_by_cluster if coefficients_in(anchor) == ["coef"] else _add_scores
    for some in chunks(len(y)):
        rows = mixture.encode(design[some], y[some])
        shares = softmax(mixture.log_joint(rows)[0], 0)
        sizes += shares.sum(axis=1)
        add(information, mixture, rows, shares)
    require_finite(information)
    diagonal = np.einsum("kii->ki", information)
    diagonal += 1e-11 * diagonal + 1e-100  # columns may be collinear, or zero, within a cluster
    narrow = _widths(problem, anchor, sizes, mixture)
    width = {k: np.full(v.shape, narrow.get(k, SCALE_WIDTH)) for k, v in anchor.items()}
    coefficients = {name: np.full(width.pop(name).shape, reach) for name in coefficients_in(anchor)}
    stride = {k: v * reach if k in narrow else np.ones(v.shape) for k, v in width.items()}
    gradient = {name: np.zeros(value.shape) for name, value in anchor.items()}
    return Frame(anchor, width, stride | coefficients, np.linalg.cholesky(information), gradient)


def _add_by_cluster(
    information: np.ndarray, mixture: Mixtures, rows: Encoded, shares: np.ndarray
) -> None:
    """The information that the rows would hold if their labels were known."""
    if mixture.binary:
        chance = expit(mixture.linear(rows)[0])
        weights = shares * chance * (1 - chance)
    else:
        tails = 1.0 if mixture.df is None else (mixture.df + 1) / (mixture.df + 3)
        weights = shares * tails / mixture.noise[0, :, None]
    for total, weight in zip(information, weights, strict=True):
        counted = weight > 1e-12 * weight.max()
        scaled = rows.design[counted] * np.sqrt(weight[counted, None])
        total += scaled.T @ scaled


def _add_scores(
    information: np.ndarray, mixture: Mixtures, rows: Encoded, shares: np.ndarray
) -> None:
    """The products of the rows' gradients, which know how gates and slopes trade off."""
    linear, noise, design = mixture.linear(rows)[0], mixture.noise[0, :, None], rows.design.T
    residual = rows.y - (expit(linear) if mixture.binary else linear)
    if mixture.df is not None:
        noise = (mixture.df * noise + residual**2) / (mixture.df + 1)
    pulls = shares * residual / noise
    scores = [pull * design for pull in pulls]
    if mixture.has_line:
        scores.append(pulls.sum(axis=0) * design)
    if mixture.gates is not None:
        reached = np.cumsum(shares[::-1], axis=0)[:0:-1]
        surplus = shares[:-1] - reached * expit(mixture.gates[0] @ design)
        scores += [own * design * mixture.layout.informs[:, None] for own in surplus]
    stacked = np.concatenate([*scores, pulls.sum(axis=0) * rows.bases])
    stacked[abs(stacked) < 1e-100] = 0  # products that underflow are slow
    information[0] += stacked @ stacked.T


def distance(frame: Frame, free: Sites) -> float:
    """From the anchor, in posterior sds: the root mean square of the site that is farthest."""
    moved = in_blocks(free, np) - in_blocks(frame.anchor, np)
    gaps = [np.einsum("ki,kij->kj", moved, frame.root)]
    gaps += [(free[k] - frame.anchor[k]) / frame.width[k] for k in _WATCHED if k in free]
    return max(float(np.sqrt(np.mean(gap**2))) for gap in gaps if gap.size)


def _widths(problem: Pinned, anchor: Sites, sizes: np.ndarray, mixture: Mixtures) -> Sites:
    """The large-sample sds, given the labels, of the sites that the rows pin down."""
    widths, size, noise = {}, sizes[:, None], mixture.noise[0]
    if mixture.df is not None:
        df = mixture.df[0]
        each = (polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)) / 4
        each -= (df + 5) / (2 * df * (df + 1) * (df + 3))
        known = sizes.sum() * max(each, 0.0) * np.exp(2 * anchor["df_excess"])
        widths["df_excess"] = (known + SCALE_WIDTH**-2) ** -0.5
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
