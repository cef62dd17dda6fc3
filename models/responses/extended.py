"""A response made from another, with one more predictor."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.parts import Response

_INHERITED = "Hyper", "Record", "shapes", "in_units", "has_units", "link", "is_normal", "largest"


def namespace(values: Any) -> Any:
    return jnp if isinstance(values, jax.Array) else np


@dataclass(frozen=True)
class Extended(Response):
    """Its hyperparameters, its state and its record are those of the `inner` response."""

    adds: ClassVar[str]  # the predictor's name

    inner: Response

    def __post_init__(self) -> None:
        traits = {name: getattr(self.inner, name) for name in (*_INHERITED, "floor_factor")}
        vars(self).update(traits, predictors=(*self.inner.predictors, self.adds))

    def sample_shapes(self, hyper: Own) -> dict[str, Array]:
        return self.inner.sample_shapes(hyper)

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return self.inner.linearised(y, trials, xp)
