"""A few curves and pairs, whose number and columns are unknown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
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

from .basis import SIDE, WIDTH, bases_at, basis_of, column_shapes, term_sds

MOST_TERMS = 32  # so that cost never grows with the number of pairs
DECAYS = 0.5, 3.0  # the range of a term's smoothness


class CurvesHyper(NamedTuple):
    term_ratio: Array
    term_scale: Array
    term_spread: Array


class CurvesRecord(NamedTuple):
    term_columns: Annotated[Any, OTHER, OTHER]  # (MOST_TERMS, 2); both 0 for a place not in use
    term_coef: Annotated[Any, OTHER, OTHER]  # (MOST_TERMS, WIDTH)


class Distinct(NamedTuple):
    """One curve or pair, over the draws that hold it."""

    columns: tuple[int, int]
    draws: np.ndarray
    coef: np.ndarray  # (those draws, WIDTH)


def as_chances(mass: Array) -> Array:
    """`mass` normalised along its last axis. If it is all 0, the first gets probability 1."""
    total = mass.sum(axis=-1, keepdims=True)
    return jnp.where(total > 0, mass, jnp.arange(mass.shape[-1]) == 0) / (total + (total == 0))


@dataclass(frozen=True)
class Curves(Term):
    """A geometric number of terms, each a curve or, with `pairs`, as likely a pair.

    A term's coefficients are normal, with a log-normal scale and a uniform decay of its own.
    """

    name, Hyper, Record, uses_shapes = "curves", CurvesHyper, CurvesRecord, True

    pairs: bool = False
    held: tuple[tuple[int, ...], ...] | None = None  # each term's columns, if they are not sampled

    def first_mass(self, layout: Layout) -> Array:
        """(1 + p,) in proportion to the chance of a term's first column; all 0 if none can be."""
        paired = jnp.asarray(layout.paired) * self.pairs * (layout.paired.sum() > 1)
        return (paired / jnp.maximum(paired.sum(), 1)).at[0].set(layout.curved.max())

    def second_mass(self, layout: Layout, first: Array) -> Array:
        """(..., 1 + p) likewise for its second column, given (...) first columns."""
        others = layout.paired * (jnp.arange(len(layout.paired)) != first[..., None])
        return jnp.where(first[..., None] == 0, layout.curved, others)

    def most_terms(self, layout: Layout) -> Array:
        return MOST_TERMS * self.first_mass(layout).any()

    def choose(self, hyper: CurvesHyper, layout: Layout) -> tuple[Array, Array]:
        """(terms, 2) their columns, and (terms,) 1 for those that are in use."""
        if self.held is not None:
            return jnp.array(self.held, int).reshape(-1, 2), jnp.ones(len(self.held))
        each, counts = partial(_each, MOST_TERMS), jnp.arange(MOST_TERMS + 1)
        mass = hyper.term_ratio**counts * (counts <= self.most_terms(layout))
        count = numpyro.sample("term_count", dist.Categorical(as_chances(mass)))
        first = each("term_first", dist.Categorical(as_chances(self.first_mass(layout))))
        second = each("term_second", dist.Categorical(as_chances(self.second_mass(layout, first))))
        return jnp.column_stack([first, second]), 1.0 * (counts[:-1] < count)

    def contribution(
        self, hyper: CurvesHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        columns, used = self.choose(hyper, layout)
        each, median = partial(_each, len(columns)), jnp.log(hyper.term_scale)
        log_scale = each("term_log_scale", dist.Normal(median, hyper.term_spread))
        sds = term_sds(columns[:, 0] > 0, log_scale, each("term_decay", dist.Uniform(*DECAYS)), jnp)
        coef = numpyro.sample("term_coef", dist.Normal(0.0, sds).to_event(2))
        bases = jax.vmap(partial(basis_of, column_shapes(layout, design)))(columns)
        return jnp.einsum("t,tw,twr->r", used, coef, bases)

    def predictive(self, layout: Layout, stored: Stored) -> TermDraws | None:
        terms = distinct(stored)

        def pieces(design: np.ndarray, absent: Any) -> Iterator[Piece]:
            bases = bases_at(layout, [term.columns for term in terms], design)
            return (Piece(*term[1:], basis) for term, basis in zip(terms, bases, strict=True))

        return TermDraws(pieces) if terms else None

    def pinned(self, draw: Stored) -> "Curves":
        return replace(self, held=_merged(draw)[0])

    def basis(self, layout: Layout, design: np.ndarray) -> Sites:
        bases = bases_at(layout, self.held or (), design)
        return {"term_coef": np.concatenate([np.zeros((0, len(design))), *bases])}

    def starting_sites(self, hyper: CurvesHyper, layout: Layout, draw: Stored) -> Sites:
        scales = {"term_log_scale": np.log(hyper.term_scale), "term_decay": np.mean(DECAYS)}
        return scales | {"term_coef": _merged(draw)[1]}

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        coef = sites["term_coef"]
        columns = np.tile(np.array(self.held, np.int32).reshape(-1, 2), (len(coef), 1, 1))
        spare = (0, 0), (0, MOST_TERMS - coef.shape[1]), (0, 0)
        return CurvesRecord(np.pad(columns, spare), np.pad(coef, spare))


def _each(terms: int, name: str, prior: dist.Distribution) -> Array:
    return jnp.asarray(numpyro.sample(name, prior.expand((terms,)).to_event(1)))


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


def _merged(draw: Stored) -> tuple[tuple[tuple[int, ...], ...], np.ndarray]:
    """One draw's terms, each once, and their (terms, WIDTH) coefficients."""
    used = draw["term_columns"][:, 1] > 0
    terms, which = np.unique(draw["term_columns"][used], axis=0, return_inverse=True)
    summed = np.zeros((len(terms), WIDTH))
    np.add.at(summed, which.ravel(), draw["term_coef"][used])
    return tuple(map(tuple, terms.tolist())), summed
