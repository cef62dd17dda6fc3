"""Fixed functions of the covariates, whose coefficients come in blocks that shrink together.

A block is one line, one column's curve, or the whole surface. It has a half-Cauchy scale, so that
shrinkage alone removes what the data do not need, and the number of parameters never changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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
from dpm_shrink.models.stored import Labelled, Piece, Sites, Stored, TermDraws

from .basis import shapes_at
from .surface import Surface

LINE, ABSENCE, SURFACE = -1, -2, -3  # functions that are none of a column's tabulated shapes
UNSCALED = -1  # in place of a block: the coefficient is normal, with `scale` as its sd


class Functions(NamedTuple):
    """Some basis functions and their prior. Every field is (functions,)."""

    column: np.ndarray  # in the design, where 0 is the ones. Else which gap, or which eigenfunction
    shape: np.ndarray  # among the column's tabulated shapes, or LINE, ABSENCE or SURFACE
    centre: np.ndarray  # is subtracted from the function
    weight: np.ndarray  # and this then multiplies it
    block: np.ndarray  # rising from 0, or UNSCALED
    scale: np.ndarray  # of the block's half-Cauchy

    @property
    def width(self) -> int:
        return len(self.column)

    def take(self, places: Any) -> "Functions":
        return Functions(*(field[places] for field in self))

    @staticmethod
    def joined(parts: Sequence["Functions"]) -> "Functions":
        """Side by side, with their blocks kept apart."""
        blocks, before = [], 0
        for part in parts:
            blocks.append(np.where(part.block == UNSCALED, UNSCALED, before + part.block))
            before += int(part.block.max(initial=-1)) + 1
        fields = (np.concatenate(field) for field in zip(*parts, strict=True))
        return Functions(*fields)._replace(block=np.concatenate(blocks))

    def as_line(self, coef: np.ndarray, columns: int) -> np.ndarray:
        """(..., 1 + p) an intercept and slopes, from (..., functions) coefficients of lines."""
        line = np.zeros((*coef.shape[:-1], columns))
        line[..., self.column] = coef * self.weight
        line[..., 0] -= coef @ (self.weight * self.centre)
        return line


class Basis(NamedTuple):
    """All the functions of a model. See problem/smooth/ for how they are chosen."""

    functions: dict[str, Functions]  # by their role
    surface: Surface | None
    noise: float  # the pilot's residual sd, on the scale of the linear predictor


def evaluate(
    layout: Layout, functions: Functions, design: np.ndarray, absent: Any = None
) -> np.ndarray:
    """(rows, functions) at a (rows, 1 + p) design. `absent` is (rows, gaps), 1 where missing."""
    column, shape = functions.column, functions.shape
    values = np.empty((len(design), functions.width))
    values[:, shape == LINE] = design[:, column[shape == LINE]]
    if (chosen := shape == ABSENCE).any():
        values[:, chosen] = absent[:, column[chosen]]
    if (chosen := shape == SURFACE).any():
        values[:, chosen] = layout.smooth.surface.at(layout, design)[:, column[chosen]]
    for j in np.unique(column[shape >= 0]):
        chosen = (column == j) & (shape >= 0)
        tabulated = layout.shapes[j][:, shape[chosen]]
        values[:, chosen] = shapes_at(layout.knots[j], tabulated, design[:, j]).T
    values -= functions.centre
    values *= functions.weight
    return values


def capped(scale: Any, slab: Any) -> Any:
    """A block's sd: its scale, softly bounded by the slab's (Piironen and Vehtari 2017)."""
    return scale / jnp.sqrt(1 + (scale / slab) ** 2)


def sample_coefficients(name: str, functions: Functions, slab: Any, local: Any = None) -> Array:
    """Sample the sites `name`_scale, one for each block, and then (functions,) `name`_coef.

    `local` is a distribution that takes the place of the standard half-Cauchy.
    """
    scaled = functions.block != UNSCALED
    sds = jnp.asarray(functions.scale)
    if scaled.any():
        blocks, which = np.unique(functions.block[scaled], return_inverse=True)
        prior = (local or dist.HalfCauchy()).expand(blocks.shape).to_event(1)
        scales = jnp.asarray(numpyro.sample(f"{name}_scale", prior))[which]
        sds = sds.at[scaled].set(capped(scales * functions.scale[scaled], slab))
    if not functions.width:
        return sds
    return jnp.asarray(numpyro.sample(f"{name}_coef", dist.Normal(0.0, sds).to_event(1)))


class SmoothHyper(NamedTuple):
    slab_scale: Array


class SmoothRecord(NamedTuple):
    smooth_coef: Annotated[Any, OTHER]


@dataclass(frozen=True)
class Smooth(Term):
    """The functions that have one `role` in the layout's basis."""

    name, Hyper, Record, uses_shapes = "smooth", SmoothHyper, SmoothRecord, True

    role: str
    follows_fills: bool = False  # else it takes a missing cell at its column's mean
    held: Any = None  # its `Functions` as tuples, where the program is given their values

    def contribution(
        self, hyper: SmoothHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        if self.held is None:
            functions = layout.smooth.functions[self.role]
            coef = sample_coefficients("smooth", functions, hyper.slab_scale)
            return evaluate(layout, functions, np.asarray(design)) @ coef
        coef = sample_coefficients("smooth", Functions(*map(np.array, self.held)), hyper.slab_scale)
        return jnp.zeros(len(design)) if row_data.functions is None else row_data.functions @ coef

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        functions = layout.smooth.functions[self.role]

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            yield Piece(slice(None), stored["smooth_coef"], evaluate(layout, functions, design).T)

        return TermDraws(pieces, self.follows_fills) if functions.width else None

    def pinned(self, layout: Layout) -> "Smooth":
        held = layout.smooth.functions[self.role]
        return replace(self, held=tuple(tuple(field.tolist()) for field in held))

    def starting_sites(self, hyper: SmoothHyper, layout: Layout, draw: Stored) -> Sites:
        functions, coef = layout.smooth.functions[self.role], draw["smooth_coef"]
        which = np.unique(functions.block, return_inverse=True)[1]
        squares = np.bincount(which, (coef / functions.scale) ** 2) / np.bincount(which)
        return {"smooth_coef": coef, "smooth_scale": np.sqrt(squares + 0.1)}

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        return SmoothRecord(sites.get("smooth_coef", np.zeros((len(labelled.clusters), 0))))
