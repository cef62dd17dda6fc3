"""What the common terms hold besides lines, by the columns that each part is a function of."""

from typing import Any, NamedTuple

import numpy as np

from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import is_clear

from .smooth_parts import smooth_parts


class Bend(NamedTuple):
    columns: tuple[int, ...]  # positions in the design
    size: float  # the sd over the rows of its posterior mean, in working units
    selected: bool  # whether that is larger than its posterior spread
    clear: bool  # and whether its interval, along that mean, also leaves out 0


@remembered
def bends(posterior: Posterior) -> list[Bend]:
    """The largest first. One's mean is the intercepts'."""
    if retired := posterior.problem.settings.row.retired:
        each = retired.bends(posterior)
    else:
        parts = smooth_parts(posterior, "mean") if posterior.holds("smooth_coef") else ()
        each = (bend_of(*part) for part in parts)
    return sorted(each, key=lambda bend: -bend.size)


def bend_of(columns: tuple[int, ...], values: np.ndarray) -> Bend:
    """From its (draw, row) centred values."""
    along = values @ values.mean(axis=0) / values.shape[1]
    return judged(columns, float(np.mean(values**2)), along, len(values))


def judged(columns: Any, total: float, along: np.ndarray, draws: int) -> Bend:
    """`total` is its mean square, and `along` its product with its mean where a draw holds it."""
    signal = max(along.sum() / draws, 0.0)
    selected = bool(signal > max(total - signal, 0))
    clear = selected and bool(is_clear(np.pad(along, (0, draws - len(along)))))
    return Bend(tuple(int(j) for j in columns if j), signal**0.5, selected, clear)
