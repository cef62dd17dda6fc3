"""What their curves, pairs, trees and trends add to a row's linear predictor.

Each draw has a fixed number of slots for a kind of term, and a slot that is not in use names
column 0, the ones. `stored` holds some draws' fields by name, and `design` is (rows, 1 + p).
"""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Term
from dpm_shrink.models.stored import Piece, Stored, TermDraws
from dpm_shrink.models.terms.basis import PLACE, WIDTH, shapes_at
from dpm_shrink.results.limits import blocks

SIDE = 4  # a pair is made of the products of so many shapes of each of its columns
LEVELS = 4  # of a tree. Each is a soft step, and the products of its steps are its functions
KINDS = 4  # a trend is one of so many first shapes of a column
_CELLS = 1 << 19  # trees × rows that are evaluated at once


class CurvesRecord(NamedTuple):
    term_columns: Annotated[Any, OTHER, OTHER]  # (slots, 2). A curve's first column is 0
    term_coef: Annotated[Any, OTHER, OTHER]  # (slots, WIDTH)


class TreesRecord(NamedTuple):
    tree_columns: Annotated[Any, OTHER, OTHER]  # (slots, LEVELS), and 0 for a level not in use
    tree_cuts: Annotated[Any, OTHER, OTHER]
    tree_bandwidth: Annotated[Any, OTHER]
    tree_coef: Annotated[Any, OTHER, OTHER]  # (slots, 15). Product k has the levels of k's bits


class TrendsRecord(NamedTuple):
    trend_shape: Annotated[Any, OTHER]  # (slots,) a column times KINDS, plus a kind
    trend_coef: Annotated[Any, OTHER]
    level: Any = None


class _Retired(Term):
    uses_shapes = True

    def contribution(self, *arguments: Any) -> Any:  # type: ignore[override]
        raise ValueError("This fit is of an earlier model, whose prior is gone. Fit it afresh.")

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws:
        terms = distinct_terms(stored)

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            if "level" in stored:
                yield Piece(slice(None), stored["level"][:, None], design.T[:1])
            for columns, draws, coef in terms:
                yield Piece(draws, coef, basis_at(layout, columns, design))

        return TermDraws(pieces, reads_design=bool(terms) or "trend_shape" in stored)


class Curves(_Retired):
    """The mean's curves and pairs."""

    name, Record = "curves", CurvesRecord


class Trends(_Retired):
    """Of a spread or a point mass."""

    name, Record = "trends", TrendsRecord


class Trees(_Retired):
    name, Record = "trees", TreesRecord

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws:
        """Most trees last from one draw to the next, and are evaluated only once."""
        coef, used = stored["tree_coef"], stored["tree_columns"][..., 0] > 0
        fresh = used & np.insert((coef[1:] != coef[:-1]).any(axis=-1), 0, True, axis=0)
        number = np.maximum.accumulate(np.cumsum(fresh).reshape(fresh.shape) * fresh) - 1
        columns, cuts, bandwidth, coef = (stored[name][fresh] for name in TreesRecord._fields)
        entries = np.ones(used.sum()), (np.nonzero(used)[0], number[used])
        holds = csc_array(entries, (len(used), len(coef)))  # (draw, distinct tree)

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            for some in blocks(len(coef), len(design), _CELLS):
                each = steps(layout, columns[some], cuts[some], bandwidth[some], design)
                values = [0.0, *coef[some].T[..., None]]
                for step in each.swapaxes(0, 1):  # Horner's rule, in one level after another
                    values = [a + step * b for a, b in zip(values[::2], values[1::2], strict=True)]
                draws = np.unique(holds[:, some].indices)
                yield Piece(draws, holds[:, some].tocsr()[draws], values[0])  # type: ignore[arg-type]

        return TermDraws(pieces)


def distinct_terms(stored: Stored) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The curves and pairs, or the trends, that any of the draws holds.

    Each comes as its columns, the draws that hold it, and its (those draws, functions)
    coefficients, summed over a draw's slots. A curve or pair has two columns, and a trend one.
    """
    if "term_columns" in stored:
        columns, coef = stored["term_columns"], stored["term_coef"]
    else:
        columns, kind = np.divmod(stored["trend_shape"][..., None], KINDS)
        coef = stored["trend_coef"][..., None] * (kind == np.arange(KINDS))
    found = []
    for term in np.unique(columns[columns[..., -1] > 0], axis=0):
        holds = (columns == term).all(axis=-1)
        draws = np.flatnonzero(holds.any(axis=1))
        found.append((term, draws, np.einsum("ds,dsf->df", holds[draws], coef[draws])))
    return found


def basis_at(layout: Layout, columns: np.ndarray, design: np.ndarray) -> np.ndarray:
    """(functions, rows) of one of the `distinct_terms`."""
    shapes = [shapes_at(layout.knots[j], layout.shapes[j], design[:, j]) for j in columns if j]
    if len(shapes) == 2:
        return (shapes[0][:SIDE, None] * shapes[1][:SIDE]).reshape(WIDTH, -1)
    return shapes[0][:KINDS] if len(columns) == 1 else shapes[0][1:PLACE]


def steps(layout: Layout, columns: Any, cuts: Any, bandwidth: Any, design: np.ndarray) -> Any:
    """(trees, LEVELS, rows) soft steps from -1 to 1 in the columns' places. One not in use is 0."""
    places = np.zeros(design.T.shape)
    for j in np.unique(columns):
        places[j] = np.interp(design[:, j], layout.knots[j], layout.shapes[j, :, PLACE])
    z = (places[columns] - cuts[..., None]) * ((columns > 0) / bandwidth[:, None])[..., None]
    return z / np.sqrt(1 + z * z)
