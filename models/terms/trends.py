"""A few smooth trends, each in one column: the terms of a spread, or of a point mass's log odds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Piece, Stored, TermDraws

from .basis import column_shapes, shapes_at

SLOTS = 12
KINDS = np.array([0.55, 0.25, 0.1, 0.1])  # the chances of a column's line, and of its first curves


class TrendsHyper(NamedTuple):
    scale: Array
    chance: Array
    intercept_variance: Array


class TrendsRecord(NamedTuple):
    trend_shape: Annotated[Any, OTHER]  # by slot, a column times len(KINDS), plus a kind
    trend_coef: Annotated[Any, OTHER]
    level: Any = None


@dataclass(frozen=True)
class Trends(Term):
    """Each slot is empty, or holds one shape of one column, with a normal coefficient.

    An empty slot names the column of ones, whose shapes are 0. The more columns there are, the
    less likely each is, as in Wang et al.'s (2020) sum of single effects. Each unshrunk column has
    one more slot, which always holds its line.
    """

    name, Hyper, Record, uses_shapes = "trends", TrendsHyper, TrendsRecord, True

    among: str  # the layout's field that marks the columns which may have a trend
    has_level: bool = False
    unshrunk: int = 0

    def held_shapes(self, layout: Layout, xp: Any) -> Any:
        """(unshrunk,) those of the slots after the first `SLOTS`."""
        if not self.unshrunk:
            return xp.zeros(0, np.int32)
        columns = xp.argsort(layout.unshrunk == 0, stable=True)[: self.unshrunk]
        allowed = xp.asarray(getattr(layout, self.among))
        return (columns * len(KINDS) * allowed[columns]).astype(np.int32)

    def chances(self, hyper: TrendsHyper, layout: Layout) -> Array:
        """((1 + p) × kinds,) of a slot's shape."""
        exists = jnp.where(jnp.arange(len(KINDS)) == 0, 1.0, layout.curved[:, None])
        mass = (getattr(layout, self.among)[:, None] * exists * KINDS).ravel()
        chances = hyper.chance * mass / jnp.maximum(mass.sum(), 1e-300)
        return jnp.where(jnp.arange(len(mass)) == 0, 1 - chances.sum(), chances)

    def contribution(
        self, hyper: TrendsHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        each = dist.Categorical(self.chances(hyper, layout)).expand((SLOTS,)).to_event(1)
        shape = jnp.append(numpyro.sample("trend_shape", each), self.held_shapes(layout, jnp))
        coef = numpyro.sample(
            "trend_coef", dist.Normal(0.0, hyper.scale).expand(shape.shape).to_event()
        )
        total = coef @ column_shapes(layout, design)[jnp.divmod(shape, len(KINDS))]
        if self.has_level:
            total += numpyro.sample("level", dist.Normal(0.0, hyper.intercept_variance**0.5))
        return total

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws:
        columns, coef = by_column(stored)

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            if "level" in stored:
                yield Piece(slice(None), stored["level"][:, None], design.T[:1])
            for column, own in zip(columns, coef, strict=True):
                yield Piece(slice(None), own, trend_basis(layout, column, design))

        return TermDraws(pieces)


def trend_basis(layout: Layout, column: int, design: np.ndarray) -> np.ndarray:
    """(kinds, rows)"""
    shapes = layout.shapes[column, :, : len(KINDS)]
    return shapes_at(layout.knots[column], shapes, design[:, column], np)


def by_column(stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """The columns that some draw uses, and their (column, draw, kinds) coefficients."""
    column, kind = np.divmod(stored["trend_shape"], len(KINDS))
    used = np.nonzero(column)
    columns, which = np.unique(column[used], return_inverse=True)
    coef = np.zeros((len(columns), len(column), len(KINDS)))
    np.add.at(coef, (which, used[0], kind[used]), stored["trend_coef"][used])
    return columns, coef
