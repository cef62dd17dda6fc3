"""What keeps memory bounded."""

from collections.abc import Iterator

import numpy as np

from dpm_shrink.engine.memory import memory_limit

BLOCK = 1 << 18  # elements in a temporary array


def blocks(length: int, width: int, elements: int = BLOCK) -> Iterator[slice]:
    """Slices of `length` items, each item taking `width` elements."""
    step = max(elements // max(width, 1), 1)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def evenly(length: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions."""
    count = min(length, most)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def require_memory(floats: int, what: str, remedy: str) -> None:
    """Refuse an array that would take over half of the memory that this process may use."""
    if 8 * floats > (memory_limit() or np.inf) / 2:
        raise ValueError(f"{what} would take {8 * floats / 1e9:,.1f} GB of memory. {remedy}")
