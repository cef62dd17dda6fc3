"""A sum of soft trees."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.terms.trees import (
    LEVELS,
    MOST_TREES,
    SDS,
    Trees,
    TreesHyper,
    TreesRecord,
)
from dpm_shrink.samplers.core.parts import TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.core.steps import Info, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import add_occupied, take

from .tree_moves import Forest, Tree, revise


@dataclass(frozen=True)
class TreesKernel(Trees, TermKernel):
    mimics_lines = True

    def start(self, hyper: TreesHyper, data: Data) -> Forest:
        levels, each = np.zeros((MOST_TREES, LEVELS)), np.zeros(MOST_TREES)
        trees: Any = levels.astype(np.int32), levels, each, each, np.zeros((MOST_TREES, len(SDS)))
        rest: Any = np.int32(0), np.zeros(data.design.shape[1])
        return Forest(Tree(*trees), *rest)

    def values(self, data: Data, own: Forest) -> Array:
        def one(place: Array) -> Array:
            return take(own.each, place).values(data)

        return add_occupied(one, own.used, MOST_TREES, jnp.zeros_like(data.y))

    def update(self, inputs: TermInputs, own: Forest) -> tuple[Forest, Array, Info]:
        """The columns' chances from their full conditional, and then the trees."""
        layout, used = inputs.data.layout, jnp.arange(MOST_TREES)[:, None] < own.used
        columns = jnp.where(used, own.each.columns, -1).ravel()
        uses = jnp.sum(columns == jnp.arange(len(layout.paired))[:, None], axis=1)
        shapes = self.concentrations(inputs.hyper, layout) + uses
        own = own._replace(log_chances=random.log_gamma(next(inputs.keys), shapes))
        move = partial(revise, next(inputs.keys), self, inputs, own)
        (own, residual), info = when(inputs.moves.trees, move, (own, inputs.residuals.values))
        return own, residual, info

    def record(self, own: Forest) -> TreesRecord:
        trees = own.each
        columns = jnp.where(jnp.arange(MOST_TREES)[:, None] < own.used, trees.columns, 0)
        return TreesRecord(
            columns,
            jnp.where(columns > 0, trees.cuts, 0.0),
            jnp.where(columns[:, 0] > 0, jnp.exp(trees.log_bandwidth), 0.0),
            jnp.where(columns[:, :1] > 0, trees.coef, 0.0),
        )
