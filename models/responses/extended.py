"""A response made from another, with one more predictor."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import numpyro
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.parts import Response, Sampler
from dpm_shrink.models.stored import Given

_INHERITED = "Hyper", "Record", "shapes", "in_units", "has_units", "link", "is_normal", "largest"


@dataclass(frozen=True)
class Extended(Response):
    """Its hyperparameters, its state and its record are those of the `inner` response."""

    adds: ClassVar[str]  # the predictor's name

    inner: Response

    def __post_init__(self) -> None:
        traits = {
            name: getattr(self.inner, name)
            for name in (*_INHERITED, "floor_factor", "discrete", "computed")
        }
        vars(self).update(traits, predictors=(*self.inner.predictors, self.adds))

    @property
    def plain(self) -> Response:
        return self.inner.plain

    @property
    def spreading(self) -> Any:
        return self.inner.spreading

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.inner.parameters

    def sample_shapes(self, hyper: Own, sample: Sampler = numpyro.sample) -> dict[str, Array]:
        return self.inner.sample_shapes(hyper, sample)

    def widened(self, given: Given, factor: Any) -> Given:
        return self.inner.widened(given, factor)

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
