"""Common slopes, and a few curves and pairs whose number and columns are unknown."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout

from .basis import shapes_at, term_basis, term_sds
from .linear import CommonLinear

MOST_TERMS = 32  # so that cost never grows with the number of pairs
DECAYS = 0.5, 3.0  # the range of a term's smoothness


def column_shapes(layout: Layout, design: Array) -> Array:
    """(1 + p, 1 + WIDTH, rows)"""
    return jax.vmap(partial(shapes_at, xp=jnp))(layout.knots, layout.shapes, design.T)


def basis_of(shapes: Array, columns: Array) -> Array:
    return term_basis(columns[0] > 0, shapes[columns[0]], shapes[columns[1]], jnp)


def as_chances(mass: Array) -> Array:
    """Along the last axis. With no mass at all, everything goes to the first."""
    total = mass.sum(axis=-1, keepdims=True)
    return jnp.where(total > 0, mass, jnp.arange(mass.shape[-1]) == 0) / (total + (total == 0))


@dataclass(frozen=True)
class CommonSmooth(CommonLinear):
    """A geometric number of terms, each a curve or, with `pairs`, as likely a pair.

    A term's coefficients are normal, with a log-normal scale and a uniform decay of its own.
    """

    pairs: bool = False

    def first_mass(self, layout: Layout) -> Array:
        """(1 + p,) in proportion to the chance of a term's first column; all 0 if none can be."""
        paired = jnp.asarray(layout.paired) * self.pairs * (layout.paired.sum() > 1)
        return (paired / jnp.maximum(paired.sum(), 1)).at[0].set(layout.curved.max())

    def second_mass(self, layout: Layout, first: Array) -> Array:
        others = layout.paired * (jnp.arange(len(layout.paired)) != first[..., None])
        return jnp.where(first[..., None] == 0, layout.curved, others)

    def most_terms(self, layout: Layout) -> Array:
        return MOST_TERMS * self.first_mass(layout).any()

    def choose(self, hyper: Hyper, layout: Layout) -> tuple[Array, Array]:
        """Each term's two columns, and 1 for the terms that are in use."""
        each, counts = partial(_each, MOST_TERMS), jnp.arange(MOST_TERMS + 1)
        mass = hyper.term_ratio**counts * (counts <= self.most_terms(layout))
        count = numpyro.sample("term_count", dist.Categorical(as_chances(mass)))
        first = each("term_first", dist.Categorical(as_chances(self.first_mass(layout))))
        second = each("term_second", dist.Categorical(as_chances(self.second_mass(layout, first))))
        return jnp.column_stack([first, second]), 1.0 * (counts[:-1] < count)

    def mean(self, hyper: Hyper, layout: Layout, design: Array, absent: Array | None) -> Array:
        columns, used = self.choose(hyper, layout)
        each = partial(_each, len(columns))
        log_scale = each(
            "term_log_scale", dist.Normal(jnp.log(hyper.term_scale), hyper.term_spread)
        )
        sds = term_sds(columns[:, 0] > 0, log_scale, each("term_decay", dist.Uniform(*DECAYS)), jnp)
        coef = numpyro.sample("term_coef", dist.Normal(0.0, sds).to_event(2))
        bases = jax.vmap(partial(basis_of, column_shapes(layout, design)))(columns)
        terms = jnp.einsum("t,tw,twr->r", used, coef, bases)
        return super().mean(hyper, layout, design, absent) + terms


def _each(terms: int, name: str, prior: dist.Distribution) -> Array:
    return jnp.asarray(numpyro.sample(name, prior.expand((terms,)).to_event(1)))
