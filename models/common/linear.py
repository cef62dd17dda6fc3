"""A sparse regression that all rows share."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import CoefficientPrior, CommonTerms


def with_indicators(design: Array, absent: Array | None) -> Array:
    """That a value is missing can have an effect of its own."""
    return design if absent is None else jnp.column_stack([design, absent])


@dataclass(frozen=True)
class CommonLinear(CommonTerms):
    prior: CoefficientPrior

    def mean(self, hyper: Hyper, layout: Layout, design: Array, absent: Array | None) -> Array:
        columns = with_indicators(design, absent)
        with numpyro.handlers.scope(prefix="common", divider="_"):
            coef = self.prior.coefficients(hyper.for_common(), jnp.ones(1), columns.shape[1] - 1)
        return columns @ coef[0]
