"""What a part sees of stored draws when it is asked about a new row. All of it is NumPy."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

Given = Mapping[str, np.ndarray]  # a response's parameters, which broadcast against `linear`
LogWeights = Callable[[np.ndarray], np.ndarray]  # of a design; it broadcasts to (rows, component)


class Components(Protocol):
    """Some draws' clusters side by side, each draw's followed by one for all its empty ones."""

    is_new: np.ndarray
    draw_of: np.ndarray
    per_draw: dict[str, np.ndarray]

    def get(self, name: str) -> np.ndarray:
        """(component, ...) what a kernel recorded under that name."""


def log_of(values: np.ndarray) -> np.ndarray:
    """For weights, some of which are 0."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def gammas(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Gamma draws, which for a tiny shape would otherwise underflow to 0."""
    return np.maximum(rng.standard_gamma(shape), 1e-100)
