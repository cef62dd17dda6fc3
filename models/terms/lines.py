"""A sparse regression that all rows share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from dpm_shrink.models.axes import COLUMN, GAP, LINE_SLOPE, SLOPE, Means, Own
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CoefficientPrior, Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Piece, Sites, Stored, TermDraws, prefixed, under


class LinesHyper(NamedTuple):
    prior: Annotated[Own, Means(SLOPE, LINE_SLOPE)]


class LinesRecord(NamedTuple):
    line: Annotated[Any, COLUMN]  # None where the clusters' `coef` holds it
    absent_coef: Annotated[Any, GAP]


def with_indicators(design: Array, absent: Array | None) -> Array:
    """(rows, 1 + p + gaps) the design and `absent`, so that being missing can have an effect."""
    return design if absent is None else jnp.column_stack([design, absent])


@dataclass(frozen=True)
class Lines(Term):
    name, Record = "lines", LinesRecord

    prior: CoefficientPrior
    of_mean: bool = True  # else it serves a predictor in which clusters have no line

    @property
    def has_slopes(self) -> bool:
        return self.of_mean

    def hyper(self, values: Mapping[str, float]) -> LinesHyper:
        return LinesHyper(self.prior.hyper({**values, **under("common_", values)}))

    def prior_hyper(self, hyper: LinesHyper, layout: Layout) -> Own:
        """With the sds of any unshrunk slopes."""
        if layout.unshrunk is None or not self.of_mean:
            return hyper.prior
        gaps = 0 if layout.gaps is None else len(layout.gaps)
        return hyper.prior._replace(unshrunk=jnp.pad(layout.unshrunk[1:], (0, gaps)))

    def contribution(
        self, hyper: LinesHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        columns = with_indicators(design, absent)
        with numpyro.handlers.scope(prefix="common", divider="_"):
            own = self.prior_hyper(hyper, layout)
            coef = self.prior.coefficients(own, jnp.ones(1), columns.shape[1] - 1)
        return columns @ coef[0]

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        def pieces(*columns: Any) -> Iterator[Piece]:
            for name, own in zip(LinesRecord._fields, columns, strict=True):
                if name in stored and own is not None:
                    yield Piece(slice(None), stored[name], own.T)

        return TermDraws(pieces, "line" in stored) if stored else None

    def basis(self, layout: Layout, design: np.ndarray) -> Sites:
        return {"common_coef": design.T}

    def line_at(self, sites: Sites) -> np.ndarray:
        return sites["common_coef"][:, 0]

    def starting_sites(self, hyper: LinesHyper, layout: Layout, draw: Stored) -> Sites:
        own = {"coef": draw["new_expected"][None], "size": draw["size"]}
        return prefixed("common_", self.prior.starting_sites(hyper.prior, layout, own))
