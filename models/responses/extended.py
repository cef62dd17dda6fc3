"""A response made from another, with one more predictor."""

from dataclasses import dataclass
from typing import ClassVar

import numpyro
from jax import Array

from dpm_shrink.models.axes import PartHyper
from dpm_shrink.models.parts import Response, Sampler


@dataclass(frozen=True)
class Extended(Response):
    """Its hyperparameters, its state and its record are those of the `inner` response."""

    adds: ClassVar[str]  # the predictor's name

    # The attributes and methods that are the inner response's.
    inherits: ClassVar[str] = """Hyper Record shapes sentences computed in_units has_units discrete
        link is_normal largest floor_factor plain spreading parameters sites widened reported
        unreported possible linearised"""
    inner: Response

    def __post_init__(self) -> None:
        inherited = {name: getattr(self.inner, name) for name in self.inherits.split()}
        vars(self).update(inherited, predictors=(*self.inner.predictors, self.adds))

    def sample_shapes(self, hyper: PartHyper, sample: Sampler = numpyro.sample) -> dict[str, Array]:
        return self.inner.sample_shapes(hyper, sample)
