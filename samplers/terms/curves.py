"""Curves and pairs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.terms.basis import WIDTH, basis_of
from dpm_shrink.models.terms.curves import MOST_TERMS, Curves, CurvesHyper, CurvesRecord
from dpm_shrink.samplers.core.metropolis import corrected
from dpm_shrink.samplers.core.parts import Block, Blocks, TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.core.steps import Info, when
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import add_occupied, placed, take
from dpm_shrink.samplers.numerics.sorting import inverse, ranks

from .curve_moves import Curve, CurveSet, revise, update_scales

# A joint draw takes the first of these numbers of terms if that is all of them, else the second.
# Its cost is their square, so the larger is made in a smaller share of the sweeps.
JOINT_RATES = {4: 0.3, 12: 0.15}
TRADED = 4  # terms that a split or a merge may trade for a group


@dataclass(frozen=True)
class CurvesKernel(Curves, TermKernel):
    def start(self, hyper: CurvesHyper, data: Data) -> CurveSet:
        ones = np.ones(MOST_TERMS)
        values: Any = np.zeros((MOST_TERMS, 2), np.int32), ones, ones, np.ones((MOST_TERMS, WIDTH))
        none: Any = np.int32(0)
        return CurveSet(Curve(*values), none)

    def values(self, data: Data, own: CurveSet) -> Array:
        def one(place: Array) -> Array:
            term = take(own.each, place)
            return term.coef @ basis_of(data.shapes, term.columns)

        return add_occupied(one, own.used, MOST_TERMS, jnp.zeros_like(data.y))

    def update(self, inputs: TermInputs, own: CurveSet) -> tuple[CurveSet, Array, Info]:
        before, correction = (own, inputs.residuals.values), inputs.residuals.correction
        move = partial(revise, next(inputs.keys), self, inputs, own)
        after, info = when(inputs.moves.terms, move, before)
        (own, residual), of_correction = corrected(
            inputs.correction_key, "terms", correction, before, after, lambda both: both[1]
        )
        own, of_scales = update_scales(next(inputs.keys), inputs.hyper, own)
        return own, residual, info | of_correction | of_scales

    def blocks(self, hyper: CurvesHyper, data: Data, own: CurveSet) -> Blocks:
        """Of many terms, those with the widest priors, which are the most confounded."""
        order = _used_first(own, -own.each.log_scale)
        each: Any = [
            partial(_block, data, own, order[:n], order[:n] < own.used) for n in JOINT_RATES
        ]
        which = jnp.int32(own.used > min(JOINT_RATES))
        return Blocks(each, which, jnp.array([*JOINT_RATES.values()])[which])

    def traded(
        self, key: random.Key, hyper: CurvesHyper, data: Data, own: CurveSet, columns: Array
    ) -> Block:
        """A few terms at random, or as often none."""
        order_key, coin = random.split(key)
        places = _used_first(own, random.uniform(order_key, (MOST_TERMS,)))[:TRADED]
        return _block(
            data, own, places, (places < own.used) & (random.uniform(coin) < 0.5), columns
        )

    def size(self, own: CurveSet) -> int:
        return int(own.used)

    def record(self, own: CurveSet) -> CurvesRecord:
        present = jnp.arange(MOST_TERMS)[:, None] < own.used
        return CurvesRecord(*(jnp.where(present, v, 0) for v in (own.each.columns, own.each.coef)))


def _used_first(own: CurveSet, keys: Array) -> Array:
    """(MOST_TERMS,) the places in use, by their rising `keys`, and then the others."""
    return inverse(ranks(jnp.where(jnp.arange(MOST_TERMS) < own.used, keys, jnp.inf)))


def _block(data: Data, own: CurveSet, places: Array, free: Array, columns: Array) -> Block:
    """The terms in (k,) `places`, of which only those in the (k,) mask `free` take part."""
    some = take(own.each, places)
    basis = jax.vmap(partial(basis_of, data.shapes))(some.columns).reshape(some.coef.size, -1)
    sds, coef = jnp.where(free[:, None], jnp.stack([some.sds(), some.coef]), 0.0)

    def put(standard: Array) -> CurveSet:
        drawn = jnp.where(free[:, None], sds * standard.reshape(sds.shape), some.coef)
        return own._replace(each=own.each._replace(coef=placed(own.each.coef, places, drawn)))

    return Block(basis * sds.reshape(-1, 1), coef.ravel() @ basis, put)
