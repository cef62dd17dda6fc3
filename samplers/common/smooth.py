"""Common slopes, curves and pairs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.common.smooth import MOST_TERMS, CommonSmooth, basis_of
from dpm_shrink.samplers.correction import corrected
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import take
from dpm_shrink.samplers.parts import Model, Release
from dpm_shrink.samplers.state import Data, State, Working

from . import terms
from .linear import CommonLinearKernel, draw_together, less_deviations

# Shapes are static, so a joint draw takes the least of these numbers of terms that holds them all.
# Its cost is their square, so the larger ones are made in a smaller share of the sweeps.
JOINT_RATES = {2: 0.3, 6: 0.2, 14: 0.12, MOST_TERMS: 0.06}
TRADED = 4  # terms that a split or a merge may trade for a group


@dataclass(frozen=True)
class CommonSmoothKernel(CommonSmooth, CommonLinearKernel):
    has_curves = True

    def start(self, data: Data) -> Any:
        return super().start(data)._replace(terms=terms.start())

    def offset(self, data: Data, state: State) -> Array:
        assert data.shapes is not None
        return self._line(data, state) + terms.total(data.shapes, state.common.terms)

    def release(self, key: random.Key, data: Data, state: State, columns: Array) -> Release:
        """A few terms at random, or as often none."""
        order_key, coin = random.split(key)
        used = state.common.terms.used
        ranks = random.uniform(order_key, (MOST_TERMS,)) + (jnp.arange(MOST_TERMS) < used)
        slots = lax.top_k(ranks, TRADED)[1]
        free = (slots < used) & (random.uniform(coin) < 0.5)
        return self._release(data, state, slots, free, columns)

    def _release(
        self, data: Data, state: State, slots: Array, free: Array, columns: Array
    ) -> Release:
        assert data.shapes is not None
        line = super().release(jnp.uint64(0), data, state, columns)
        whole = state.common.terms
        some = take(whole.each, slots)
        basis = jax.vmap(partial(basis_of, data.shapes))(some.columns).reshape(some.coef.size, -1)
        sds, coef = jnp.where(free[:, None], jnp.stack([some.sds(), some.coef]), 0.0)

        def put(state: State, standard: Array) -> State:
            drawn = sds * standard[len(columns) :].reshape(sds.shape)
            coef = whole.each.coef.at[slots].set(jnp.where(free[:, None], drawn, some.coef))
            common = state.common._replace(
                terms=whole._replace(each=whole.each._replace(coef=coef))
            )
            return line.put(state._replace(common=common), standard[: len(columns)])

        scaled = jnp.concatenate([line.basis, basis * sds.reshape(-1, 1)])
        return Release(scaled, line.present + coef.ravel() @ basis, put)

    def update(
        self, key: random.Key, model: Model, data: Data, state: State, working: Working, grow: Array
    ) -> tuple[State, Array]:
        revise_key, scales_key, line_key, coin, joint_key = random.split(key, 5)
        target, weight = less_deviations(model, data, state, working)[:2]
        before = state.common.terms, target - data.offset
        slopes = state.common.linear.coef[0, : data.design.shape[1]]
        after = lax.cond(
            grow,
            lambda: terms.revise(revise_key, self, data, *before, weight, slopes),
            lambda: before,
        )
        found, residual = corrected(key, working, before, after, lambda outcome: outcome[1])
        found = terms.update_scales(scales_key, data.hyper, found)
        state = state._replace(common=state.common._replace(terms=found))
        state, offset = self._update_line(line_key, model, data, state, working, target - residual)

        releases = [
            partial(self._release, data, state, slots, slots < found.used)
            for slots in map(jnp.arange, JOINT_RATES)
        ]
        which = jnp.sum(found.used > jnp.array([*JOINT_RATES]))
        return lax.cond(
            random.uniform(coin) < jnp.array([*JOINT_RATES.values()])[which],
            lambda: draw_together(joint_key, model, data, state, working, offset, releases, which),
            lambda: (state, offset),
        )

    def size(self, state: State) -> int:
        return int(state.common.terms.used)

    def record(self, data: Data, state: State) -> tuple[Array, dict[str, Array]]:
        line, values = super().record(data, state)
        each, used = state.common.terms
        present = jnp.arange(MOST_TERMS)[:, None] < used
        found = {"term_columns": each.columns, "term_coef": each.coef}
        return line, values | {name: jnp.where(present, v, 0) for name, v in found.items()}
