"""What their terms add to a new row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Term
from dpm_shrink.models.stored import Piece, Stored, TermDraws
from dpm_shrink.models.terms.basis import PLACE, WIDTH, shapes_at

SIDE = 4  # a pair is made of the products of so many shapes of each of its columns
LEVELS = 4  # of a tree. Each is a soft step, and the products of its steps are its functions
FACTORS = (np.arange(1, 2**LEVELS) >> np.arange(LEVELS)[:, None]) % 2 == 1  # (level, product)
KINDS = 4  # a trend is one of so many first shapes of a column
_CELLS = 1 << 15  # trees × rows that are evaluated at once, which stay in the processor's cache


class CurvesRecord(NamedTuple):
    term_columns: Annotated[Any, OTHER, OTHER]  # (terms, 2); both 0 for a place not in use
    term_coef: Annotated[Any, OTHER, OTHER]  # (terms, WIDTH)


class Distinct(NamedTuple):
    """One curve or pair, over the draws that hold it."""

    columns: tuple[int, int]
    draws: np.ndarray
    coef: np.ndarray  # (those draws, WIDTH)


class TreesRecord(NamedTuple):
    """All are 0 for a tree or a level that is not in use."""

    tree_columns: Annotated[Any, OTHER, OTHER]  # (trees, LEVELS)
    tree_cuts: Annotated[Any, OTHER, OTHER]
    tree_bandwidth: Annotated[Any, OTHER]
    tree_coef: Annotated[Any, OTHER, OTHER]  # (trees, products)


class TrendsRecord(NamedTuple):
    trend_shape: Annotated[Any, OTHER]  # by slot, a column times KINDS, plus a kind
    trend_coef: Annotated[Any, OTHER]
    level: Any = None


@dataclass(frozen=True)
class _Retired(Term):
    uses_shapes = True

    def contribution(self, *arguments: Any) -> Any:  # type: ignore[override]
        raise ValueError(
            "This fit is of an earlier release's model, whose prior is gone. Fit it afresh."
        )


@dataclass(frozen=True)
class Curves(_Retired):
    name, Record = "curves", CurvesRecord

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        terms = distinct(stored)

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            bases = bases_at(layout, [term.columns for term in terms], design)
            return (Piece(*term[1:], basis) for term, basis in zip(terms, bases, strict=True))

        return TermDraws(pieces) if terms else None


@dataclass(frozen=True)
class Trees(_Retired):
    name, Record = "trees", TreesRecord

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws:
        """A tree that lasts from one draw to the next is evaluated once."""
        coef, used = stored["tree_coef"], stored["tree_columns"][..., 0] > 0
        fresh = used & np.insert((coef[1:] != coef[:-1]).any(axis=-1), 0, True, axis=0)
        number = np.maximum.accumulate(np.cumsum(fresh).reshape(fresh.shape) * fresh) - 1
        columns, cuts, bandwidth, coef = (stored[name][fresh] for name in TreesRecord._fields)
        entries = np.ones(used.sum()), (np.nonzero(used)[0], number[used])
        holds = csr_array(entries, (len(used), len(coef)))

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            places, size = places_at(layout, columns, design), _CELLS // max(len(design), 1) + 1
            for first in range(0, len(coef), 64 * size):
                last = min(first + 64 * size, len(coef))
                parts = (slice(k, min(k + size, last)) for k in range(first, last, size))
                values = [
                    summed(steps(places[columns[k]], columns[k], cuts[k], bandwidth[k]), coef[k])
                    for k in parts
                ]
                own = holds[:, first:last]
                draws = np.flatnonzero(np.diff(own.indptr))
                yield Piece(draws, own[draws], np.concatenate(values))

        return TermDraws(pieces)


@dataclass(frozen=True)
class Trends(_Retired):
    name, Record = "trends", TrendsRecord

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
    shapes = layout.shapes[column, :, :KINDS]
    return shapes_at(layout.knots[column], shapes, design[:, column])


def by_column(stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """The columns that some draw uses, and their (column, draw, kinds) coefficients."""
    column, kind = np.divmod(stored["trend_shape"], KINDS)
    used = np.nonzero(column)
    columns, which = np.unique(column[used], return_inverse=True)
    coef = np.zeros((len(columns), len(column), KINDS))
    np.add.at(coef, (which, used[0], kind[used]), stored["trend_coef"][used])
    return columns, coef


def bases_at(layout: Layout, terms: Sequence[Any], design: np.ndarray) -> Iterator[np.ndarray]:
    """Each term's (WIDTH, rows) functions. It is two columns, of which a curve's first is 0."""
    used = {column for term in terms for column in term}
    shapes = {j: shapes_at(layout.knots[j], layout.shapes[j], design[:, j]) for j in used}
    for first, second in terms:
        products = shapes[first][:SIDE, None] * shapes[second][:SIDE]
        yield products.reshape(WIDTH, -1) if first else shapes[second][1:PLACE]


def distinct(stored: Stored) -> Sequence[Distinct]:
    """The draws' distinct terms. A pair is the same in either order, and repeats are summed."""
    draw, slot = np.nonzero(stored["term_columns"][..., 1])
    columns, coef = stored["term_columns"][draw, slot], stored["term_coef"][draw, slot]
    turned = columns[:, 0] > columns[:, 1]
    coef[turned] = coef[turned].reshape(-1, SIDE, SIDE).mT.reshape(-1, WIDTH)
    names, which = np.unique(np.sort(columns), axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    entries, found = np.split(order, np.cumsum(np.bincount(which.ravel()))), []
    for (first, second), own in zip(names.tolist(), entries, strict=False):
        draws, starts = np.unique(draw[own], return_index=True)
        found.append(Distinct((first, second), draws, np.add.reduceat(coef[own], starts)))
    return found


def steps(places: Any, columns: Any, cuts: Any, bandwidth: Any) -> Any:
    """(..., LEVELS, rows) from those columns' places. A level on the column of ones is 0."""
    z = (places - cuts[..., None]) * ((columns > 0) / bandwidth[..., None])[..., None]
    return z / np.sqrt(1 + z * z)


def summed(steps: Any, coef: Any) -> Any:
    """(..., rows) `coef` times the products, by Horner's rule in one level after another."""
    values = [0.0, *(coef[..., k, None] for k in range(coef.shape[-1]))]
    for level in range(LEVELS):
        pairs = zip(values[::2], values[1::2], strict=True)
        values = [low + steps[..., level, :] * high for low, high in pairs]
    return values[0]


def places_at(layout: Layout, columns: np.ndarray, design: np.ndarray) -> np.ndarray:
    """(1 + p, rows) in NumPy, of which only the rows that `columns` name are filled."""
    places = np.zeros(design.T.shape)
    for j in np.unique(columns):
        places[j] = np.interp(design[:, j], layout.knots[j], layout.shapes[j, :, PLACE])
    return places
