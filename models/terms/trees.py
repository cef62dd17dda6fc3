"""A sum of soft oblivious trees, whose number follows the data (after Linero and Yang 2018).

A tree has up to four levels. Each is a soft step h from -1 to 1, at a cut in one column's places.
A function of the tree's leaves is a sum of products of its steps, and those products are the basis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.sparse import csr_array

from dpm_shrink.models.axes import OTHER
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Piece, Stored, TermDraws

from .basis import PLACE, column_shapes
from .curves import as_chances

MOST_TREES, LEVELS = 48, 4
BANDWIDTHS = 0.005, 0.5  # the range of a tree's, which is uniform in logs
DEEPER = 0.5  # the chance that each level but the first is in use
DECAY = 0.7  # of a product's prior sd, with each further step in it
# (LEVELS, products) whether a product has each level's step. The constant is the intercept's.
FACTORS = (np.arange(1, 2**LEVELS) >> np.arange(LEVELS)[:, None]) % 2 == 1
SDS = DECAY ** (FACTORS.sum(axis=0) - 1)
_CELLS = 1 << 15  # trees × rows that are evaluated at once, which stay in the processor's cache


class TreesHyper(NamedTuple):
    tree_ratio: Array
    tree_scale: Array
    tree_spread: Array
    tree_concentration: Array


class TreesRecord(NamedTuple):
    """All are 0 for a tree or a level that is not in use."""

    tree_columns: Annotated[Any, OTHER, OTHER]  # (MOST_TREES, LEVELS)
    tree_cuts: Annotated[Any, OTHER, OTHER]
    tree_bandwidth: Annotated[Any, OTHER]
    tree_coef: Annotated[Any, OTHER, OTHER]  # (MOST_TREES, products)


def steps(places: Any, columns: Any, cuts: Any, bandwidth: Any, xp: Any) -> Any:
    """(..., LEVELS, rows) from those columns' places. A level on the column of ones is 0."""
    z = (places - cuts[..., None]) * ((columns > 0) / bandwidth[..., None])[..., None]
    return z / xp.sqrt(1 + z * z)


def products(steps: Array) -> Array:
    """(products, rows) of one tree's (LEVELS, rows) steps."""
    each = [jnp.where(has[:, None], step, 1.0) for has, step in zip(FACTORS, steps, strict=True)]
    return each[0] * each[1] * each[2] * each[3]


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


@dataclass(frozen=True)
class Trees(Term):
    """A geometric number of trees, each with a log-normal scale of its own.

    The columns' chances have a Dirichlet prior (Linero 2018), so trees return to those that matter.
    """

    name, Hyper, Record, uses_shapes, uses_places = "trees", TreesHyper, TreesRecord, True, True

    def concentrations(self, hyper: TreesHyper, layout: Layout) -> Array:
        """(1 + p,) with 1 for a column that no tree may use, whose mass is then left out."""
        each = hyper.tree_concentration / jnp.maximum(layout.paired.sum(), 1)
        return jnp.where(layout.paired > 0, each, 1.0)

    def most_trees(self, layout: Layout) -> Array:
        return MOST_TREES * (layout.paired.max() > 0)

    def contribution(
        self, hyper: TreesHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        def each(name: str, prior: dist.Distribution, *shape: int) -> Array:
            return jnp.asarray(numpyro.sample(name, prior.expand((MOST_TREES, *shape)).to_event()))

        counts = jnp.arange(MOST_TREES + 1)
        odds = hyper.tree_ratio**counts * (counts <= self.most_trees(layout))
        count = numpyro.sample("tree_count", dist.Categorical(as_chances(odds)))
        mass = numpyro.sample(
            "tree_mass", dist.Gamma(self.concentrations(hyper, layout)).to_event()
        )
        unused = np.append(0.0, np.full(LEVELS - 1, 1 - DEEPER))[:, None]
        chances = (1 - unused) * as_chances(mass * layout.paired) + unused * np.eye(
            1, len(design.T)
        )
        columns = each("tree_columns", dist.Categorical(chances), LEVELS)
        cuts = each("tree_cuts", dist.Uniform(), LEVELS)
        bandwidth = jnp.exp(each("tree_log_bandwidth", dist.Uniform(*np.log(BANDWIDTHS))))
        log_scale = each(
            "tree_log_scale", dist.Normal(jnp.log(hyper.tree_scale), hyper.tree_spread)
        )
        coef = each("tree_coef", dist.Normal(0.0, jnp.exp(log_scale)[:, None] * SDS), len(SDS))
        places = column_shapes(layout, design)[columns, PLACE]
        bases = jax.vmap(products)(steps(places, columns, cuts, bandwidth, jnp))
        return jnp.einsum("t,tw,twr->r", 1.0 * (counts[:-1] < count), coef, bases)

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
                    summed(
                        steps(places[columns[k]], columns[k], cuts[k], bandwidth[k], np), coef[k]
                    )
                    for k in parts
                ]
                own = holds[:, first:last]
                draws = np.flatnonzero(np.diff(own.indptr))
                yield Piece(draws, own[draws], np.concatenate(values))

        return TermDraws(pieces)
