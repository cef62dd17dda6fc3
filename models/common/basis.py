"""The functions that curves and pairs are made of. `xp` is NumPy or jax.numpy.

Each column has 1 + WIDTH shapes, tabulated at knots: its straight line, and then ever more wiggly
ones with no line in them. A term is named by two columns of the design. If the first is 0, the
ones, it is a curve in the second; otherwise it is a pair, made of products of their first shapes.
"""

from typing import Any

import numpy as np

SIDE = 4
WIDTH = SIDE**2  # functions in a term

_RANKS = np.arange(1.0, WIDTH + 1)
_LOG_ROUGHNESS = np.log([_RANKS, np.outer(_RANKS[:SIDE], _RANKS[:SIDE]).ravel()])


def shapes_at(knots: Any, shapes: Any, values: Any, xp: Any) -> Any:
    """(1 + WIDTH, rows) one column's shapes: straight between its knots, and flat beyond them."""
    left = xp.clip(xp.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    share = xp.clip((values - knots[left]) / (knots[left + 1] - knots[left]), 0.0, 1.0)
    return (shapes[left] + share[:, None] * (shapes[left + 1] - shapes[left])).T


def term_basis(is_pair: Any, first: Any, second: Any, xp: Any) -> Any:
    """(WIDTH, rows) from the shapes of a term's two columns."""
    products = (first[:SIDE, None] * second[:SIDE]).reshape(WIDTH, -1)
    return xp.where(is_pair, products, second[1:])


def term_sds(is_pair: Any, log_scale: Any, decay: Any, xp: Any) -> Any:
    """(..., WIDTH) prior sds, which fall as a power of a function's roughness."""
    roughness = xp.where(is_pair[..., None], _LOG_ROUGHNESS[1], _LOG_ROUGHNESS[0])
    return xp.exp(log_scale[..., None] - decay[..., None] * roughness)
