"""A response made from another, with one more predictor."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpyro
from jax import Array

from dpm_shrink.models.axes import Own
from dpm_shrink.models.parts import Response, Sampler


@dataclass(frozen=True)
class Extended(Response):
    """Its hyperparameters, its state and its record are those of the `inner` response."""

    adds: ClassVar[str]  # the predictor's name

    # The attributes and methods that are the inner response's.
    inherits: ClassVar[str] = """Hyper Record shapes sentences computed in_units has_units discrete
        link is_normal largest floor_factor widened reported unreported possible linearised"""
    inner: Response

    def __post_init__(self) -> None:
        inherited = {name: getattr(self.inner, name) for name in self.inherits.split()}
        vars(self).update(inherited, predictors=(*self.inner.predictors, self.adds))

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

    @property
    def sites(self) -> tuple[str, ...]:
        return self.inner.sites
