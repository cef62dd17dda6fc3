"""A sparse regression that all rows share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from dpm_shrink.models.axes import GAP, LINE_SLOPE, SLOPE, Means, PartHyper
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CoefficientPrior, Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Piece, Sites, Stored, TermDraws, prefixed, under


class LinesHyper(NamedTuple):
    prior: Annotated[PartHyper, Means(SLOPE, LINE_SLOPE)]


class LinesRecord(NamedTuple):
    """The intercept and slopes are not here: they are added to each cluster's stored `coef`."""

    absent_coef: Annotated[Any, GAP]


def with_indicators(design: Array, absent: Array | None) -> Array:
    """(rows, 1 + p + gaps) the design and `absent`, so that being missing can have an effect."""
    return design if absent is None else jnp.column_stack([design, absent])


@dataclass(frozen=True)
class Lines(Term):
    name, Record = "lines", LinesRecord
    has_slopes = True

    prior: CoefficientPrior

    def hyper(self, values: Mapping[str, float]) -> LinesHyper:
        return LinesHyper(self.prior.hyper({**values, **under("common_", values)}))

    def prior_hyper(self, hyper: LinesHyper, layout: Layout) -> PartHyper:
        """With the sds of any unshrunk slopes."""
        if layout.unshrunk is None:
            return hyper.prior
        gaps = 0 if layout.gaps is None else len(layout.gaps)
        return hyper.prior._replace(unshrunk=jnp.pad(layout.unshrunk[1:], (0, gaps)))

    def contribution(
        self, hyper: LinesHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        columns = with_indicators(design, absent)
        with numpyro.handlers.scope(prefix="common", divider="_"):
            of_prior = self.prior_hyper(hyper, layout)
            coef = self.prior.coefficients(of_prior, jnp.ones(1), columns.shape[1] - 1)
        return columns @ coef[0]

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            if absent is not None:
                yield Piece(slice(None), stored["absent_coef"], absent.T)

        return TermDraws(pieces, reads_design=False) if stored else None

    def line_at(self, sites: Sites) -> np.ndarray:
        return sites["common_coef"][:, 0]

    def starting_sites(self, hyper: LinesHyper, layout: Layout, draw: Stored) -> Sites:
        as_cluster = {"coef": draw["new_expected"][None], "size": draw["size"]}
        return prefixed("common_", self.prior.starting_sites(hyper.prior, layout, as_cluster))
