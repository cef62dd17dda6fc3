"""Each column's shapes, which are tabulated at knots, and of which smooth terms are made.

The first is the column's straight line. WIDTH ever more wiggly ones follow, with no line in them.
The last is its place from 0 to 1, halfway between its values and its ranks.
"""

import numpy as np

WIDTH = 16
PLACE = 1 + WIDTH  # its position among the shapes


def shapes_at(knots: np.ndarray, shapes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(shapes, rows) one column's: straight between its knots, and flat beyond them.

    `knots` is (knots,), `shapes` is (knots, shapes), and `values` is the (rows,) column.
    """
    left = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    share = np.clip((values - knots[left]) / (knots[left + 1] - knots[left]), 0.0, 1.0)
    return (shapes[left] + share[:, None] * (shapes[left + 1] - shapes[left])).T
