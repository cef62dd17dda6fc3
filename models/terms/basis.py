"""The functions that curves and pairs are made of. `xp` is NumPy or jax.numpy.

Each column has 1 + WIDTH shapes, tabulated at knots: its straight line, and then ever more wiggly
ones with no line in them. A term is named by two columns of the design. If the first is 0, the
ones, it is a curve in the second; otherwise it is a pair, made of products of their first shapes.
For trees one more shape follows: the column's place from 0 to 1, halfway between values and ranks.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.layout import Layout

SIDE = 4
WIDTH = SIDE**2  # functions in a term

PLACE = 1 + WIDTH  # its position among the shapes
_RANKS = np.arange(1.0, WIDTH + 1)
_LOG_ROUGHNESS = np.log([_RANKS, np.outer(_RANKS[:SIDE], _RANKS[:SIDE]).ravel()])


def shapes_at(knots: Any, shapes: Any, values: Any, xp: Any) -> Any:
    """(1 + WIDTH, rows) one column's shapes: straight between its knots, and flat beyond them.

    `knots` is (knots,), `shapes` is (knots, 1 + WIDTH), and `values` is the (rows,) column.
    """
    left = xp.clip(xp.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    share = xp.clip((values - knots[left]) / (knots[left + 1] - knots[left]), 0.0, 1.0)
    return (shapes[left] + share[:, None] * (shapes[left + 1] - shapes[left])).T


def column_shapes(layout: Layout, design: Array) -> Array:
    """(1 + p, 1 + WIDTH, rows) the shapes of every column of a (rows, 1 + p) design."""
    return jax.vmap(partial(shapes_at, xp=jnp))(layout.knots, layout.shapes, design.T)


def basis_of(shapes: Any, columns: Any, xp: Any = jnp) -> Any:
    """(WIDTH, rows) the functions of the term with these (2,) columns.

    `shapes[j]` is column j's (1 + WIDTH, rows).
    """
    first, second = shapes[columns[0]], shapes[columns[1]]
    products = (first[:SIDE, None] * second[:SIDE]).reshape(WIDTH, -1)
    return xp.where(columns[0] > 0, products, second[1:PLACE])


def bases_at(layout: Layout, terms: Sequence[Any], design: np.ndarray) -> Iterator[np.ndarray]:
    """Each term's `basis_of` at a (rows, 1 + p) design, in NumPy. A term is its two columns."""
    used = {column for term in terms for column in term}
    shapes = {j: shapes_at(layout.knots[j], layout.shapes[j], design[:, j], np) for j in used}
    return (basis_of(shapes, term, np) for term in terms)


def term_sds(is_pair: Any, log_scale: Any, decay: Any, xp: Any) -> Any:
    """(..., WIDTH) prior sds, which fall as a power of a function's roughness.

    `is_pair`, `log_scale` and `decay` are (...), with a value for each term.
    """
    roughness = xp.where(is_pair[..., None], _LOG_ROUGHNESS[1], _LOG_ROUGHNESS[0])
    return xp.exp(log_scale[..., None] - decay[..., None] * roughness)
