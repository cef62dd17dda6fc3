"""Each column's spline basis, its *shapes*, tabulated at knots for `models/terms/basis.py`."""

from typing import Any

import numpy as np

from dpm_shrink.models.terms.basis import WIDTH

KNOTS = 64
REACH = 0.5  # the Matérn kernel's length, on a scale on which the column spans 1


def tabulate(columns: np.ndarray, usable: np.ndarray) -> dict[str, Any]:
    """The layout's fields, from a design with NaN for missing cells."""
    knots = np.tile(np.arange(KNOTS, dtype=float), (len(usable), 1))
    shapes, distinct = np.zeros((*knots.shape, 2 + WIDTH)), np.zeros(len(usable))
    for j in np.flatnonzero(usable):
        values = columns[:, j][~np.isnan(columns[:, j])]
        placed, at = _knots(values)
        if (count := len(placed)) > 1:
            spare = placed[-1] + np.ptp(placed) * np.arange(1, KNOTS - count + 1)
            knots[j] = np.append(placed, spare)
            found = np.column_stack([_shapes(values, placed, at), at])
            shapes[j] = np.pad(found, ((0, KNOTS - count), (0, 0)), "edge")
            distinct[j] = count
    kinds = {"curved": 1.0 * (distinct > 2), "paired": 1.0 * (distinct > 1)}
    return {"knots": knots, "shapes": shapes, **kinds}


def _knots(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to `KNOTS` observed values, and their places on a scale halfway between values and ranks.

    On that scale a skewed column gets resolution both where it is crowded and in its long tail.
    """
    distinct, counts = np.unique(values, return_counts=True)
    apart = np.diff(distinct, prepend=-np.inf) > 1e-9 * (distinct[-1:] - distinct[:1])
    ranks, distinct = (np.cumsum(counts) - counts / 2)[apart], distinct[apart]
    if len(distinct) < 2:
        return distinct, distinct
    at = ((ranks - ranks[0]) / np.ptp(ranks) + (distinct - distinct[0]) / np.ptp(distinct)) / 2
    if len(at) <= KNOTS:
        return distinct, at
    kept = np.unique(np.searchsorted(at, np.linspace(0, 1, KNOTS)).clip(0, len(at) - 1))
    return distinct[kept], at[kept]


def _shapes(values: np.ndarray, knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(knots, 1 + WIDTH) the line, then the eigenfunctions of a Matérn process less its line.

    They have mean square 1 when the rows and the knots count half each.
    """
    count, mean, sd = len(knots), values.mean(), values.std()
    place = np.interp(values, knots, np.arange(count))
    left = np.minimum(place.astype(int), count - 2)

    def averaged(weights: Any) -> np.ndarray:
        """The mean over the rows of `weights` times each knot's hat function."""
        right = weights * (place - left)
        sums = np.bincount(left, weights - right, count) + np.bincount(left + 1, right, count)
        return sums / len(values)

    line, mass = (knots - mean) / sd, averaged(1.0)
    less_line = np.eye(count) - mass - np.outer(line, averaged((values - mean) / sd))
    gaps = np.sqrt(3) / REACH * abs(at[:, None] - at)
    root = np.sqrt((mass + 1 / count) / 2)[:, None]
    weighted = root * less_line
    vectors = np.linalg.eigh(weighted @ ((1 + gaps) * np.exp(-gaps)) @ weighted.T)[1]
    curves = (vectors / root)[:, ::-1][:, : min(WIDTH, count - 2)]
    curves *= np.where(curves[-1] < 0, -1, 1)
    return np.pad(np.column_stack([line, curves]), ((0, 0), (0, WIDTH - curves.shape[1])))
