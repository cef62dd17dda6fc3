"""A pass over all rows, which finds how wide the posterior is around a point."""

import numpy as np
from scipy.special import softmax

from dpm_shrink.models.stored import Sites
from dpm_shrink.problem.posing import Problem

from . import require_finite
from .guide import Frame
from .mixtures import Encoded, Mixtures, chunks
from .sites import Program, coefficients_in, in_blocks

SCALE_WIDTH = 0.5  # of the log of a prior's scale, which more rows do little to narrow
_WATCHED = "noise_excess", "sticks", "x_mean", "x_variance"


def survey(
    problem: Problem,
    program: Program,
    design: np.ndarray,
    y: np.ndarray,
    anchor: Sites,
    reach: float,
) -> Frame:
    """`reach` is how many posterior sds away the optimum may be. The gradient is left at zero."""
    mixture, coef = Mixtures.single(problem, program, anchor), in_blocks(anchor, np)
    sizes, information = np.ones(len(anchor["coef"])), np.zeros((*coef.shape, coef.shape[1]))
    add = _add_by_cluster if coefficients_in(anchor) == ["coef"] else _add_scores
    for some in chunks(len(y)):
        rows = mixture.encode(design[some], y[some])
        shares = softmax(mixture.log_joint(rows)[0], 0)
        sizes += shares.sum(axis=1)
        found = program.mixture.response.derivatives(
            rows.y, mixture.linear(rows), mixture.given, np
        )
        add(information, mixture, rows, shares, *(shares * own[0] for own in found))
    require_finite(information)
    diagonal = np.einsum("kii->ki", information)
    diagonal += 1e-11 * diagonal + 1e-100  # columns may be collinear, or zero, within a cluster
    narrow: Sites = {}
    for part, hyper in program.mixture.with_hyper(problem.hyper):
        narrow |= part.site_widths(hyper, problem.layout, mixture.sites, sizes)
    width = {k: np.full(v.shape, narrow.get(k, SCALE_WIDTH)) for k, v in anchor.items()}
    coefficients = {name: np.full(width.pop(name).shape, reach) for name in coefficients_in(anchor)}
    stride = {k: v * reach if k in narrow else np.ones(v.shape) for k, v in width.items()}
    gradient = {name: np.zeros(value.shape) for name, value in anchor.items()}
    return Frame(anchor, width, stride | coefficients, np.linalg.cholesky(information), gradient)


def _add_by_cluster(
    information: np.ndarray, _: Mixtures, rows: Encoded, *by_row: np.ndarray
) -> None:
    """The information that the rows would hold if their labels were known."""
    for total, weight in zip(information, by_row[-1], strict=True):
        counted = weight > 1e-12 * weight.max()
        scaled = rows.design[counted] * np.sqrt(weight[counted, None])
        total += scaled.T @ scaled


def _add_scores(
    information: np.ndarray, mixture: Mixtures, rows: Encoded, *by_row: np.ndarray
) -> None:
    """The products of the rows' gradients, which know how terms and slopes trade off."""
    _, scores, _ = by_row
    each = {"coef": (scores[:, None] * rows.design.T).reshape(-1, len(rows.y))}
    each |= {name: scores.sum(axis=0) * basis for name, basis in rows.bases.items()}
    stacked = np.concatenate([each[name] for name in coefficients_in(each)])
    stacked[abs(stacked) < 1e-100] = 0  # products that underflow are slow
    information[0] += stacked @ stacked.T


def distance(frame: Frame, free: Sites) -> float:
    """From the anchor, in posterior sds: the root mean square of the site that is farthest."""
    moved = in_blocks(free, np) - in_blocks(frame.anchor, np)
    gaps = [np.einsum("ki,kij->kj", moved, frame.root)]
    gaps += [(free[k] - frame.anchor[k]) / frame.width[k] for k in _WATCHED if k in free]
    return max(float(np.sqrt(np.mean(gap**2))) for gap in gaps if gap.size)
