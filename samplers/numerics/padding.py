"""Columns that only pad an array, and must bear on no draw.

`real` is a (columns,) mask of the others, or None where nothing is padded. `values` is
(..., columns).
"""

from typing import Any

import jax.numpy as jnp
from jax import Array


def only(real: Array | None, values: Array, otherwise: Any = 0.0) -> Array:
    return values if real is None else jnp.where(real, values, otherwise)


def mask(real: Array | None) -> Any:
    return True if real is None else real


def count(real: Array | None, width: int) -> Any:
    return width if real is None else real.sum()


def with_intercept(real: Array | None) -> Array | None:
    return None if real is None else jnp.append(True, real)


def places(real: Array | None, rows: int) -> Array | None:
    """(rows, columns) each element's flat index without the padding, for `random`.

    The real columns come first.
    """
    if real is None:
        return None
    return jnp.arange(rows)[:, None] * real.sum() + jnp.arange(len(real))


def places_after(real: Array | None, more: int) -> Array | None:
    """(columns + more,) the same, for a vector that has `more` elements after these columns."""
    if real is None:
        return None
    return jnp.append(jnp.arange(len(real)), real.sum() + jnp.arange(more))
