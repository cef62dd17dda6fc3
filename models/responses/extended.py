"""A response made from another, with one more predictor."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

_INHERITED = "Hyper", "Record", "shapes", "in_units", "has_units", "link", "is_normal", "largest"


@dataclass(frozen=True)
class Extended(Response):
    """Its hyperparameters, its state and its record are those of the `inner` response."""

    adds: ClassVar[str]  # the predictor's name

    inner: Response

    def __post_init__(self) -> None:
        traits = {
            name: getattr(self.inner, name) for name in (*_INHERITED, "floor_factor", "discrete")
        }
        vars(self).update(traits, predictors=(*self.inner.predictors, self.adds))

    def sample_shapes(self, hyper: Own) -> dict[str, Array]:
        return self.inner.sample_shapes(hyper)

    @property
    def sites(self) -> tuple[str, ...]:
        return self.inner.sites

    def reported(self, values: Given) -> dict[str, Any]:
        return self.inner.reported(values)

    def unreported(self, sites: Given) -> dict[str, Any]:
        return self.inner.unreported(sites)

    def possible(self, y: np.ndarray) -> np.ndarray:
        return self.inner.possible(y)

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        return self.inner.linearised(y, trials, xp)
