"""The common slopes: one regression on all rows, given the clusters' deviations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.common.linear import CommonLinear, with_indicators
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.coefficients.horseshoe import HorseshoeKernel
from dpm_shrink.samplers.correction import corrected
from dpm_shrink.samplers.numerics import gaussian, random
from dpm_shrink.samplers.numerics.slots import take
from dpm_shrink.samplers.parts import CoefficientKernel, CommonKernel, Model, Release
from dpm_shrink.samplers.responses.bernoulli import BernoulliKernel
from dpm_shrink.samplers.state import Data, Regressions, State, Working

from .intercepts import integrated_out
from .joint import Joint, deviation_sds, draw_common, draw_deviations, free_columns

JOINT_RATE = 0.3  # the share of sweeps with a joint draw


class Common(NamedTuple):
    linear: Regressions  # a set of one
    terms: Any = None


@dataclass(frozen=True)
class CommonHorseshoe(HorseshoeKernel):
    scaled_by_noise: bool = False
    collapse_rate = 0.2


def less_deviations(model: Model, data: Data, state: State, working: Working) -> Working:
    """What is left for the common terms to explain, with weights that are precisions."""
    noise = take(model.response.variance(data.hyper, state.regressions.noise), state.labels)
    target = working.target - regressions.linear_predictor(data.design, state)
    return Working(*jnp.where(data.real, jnp.stack([target, working.weight / noise]), 0.0))


@dataclass(frozen=True)
class CommonLinearKernel(CommonLinear, CommonKernel):
    prior: CoefficientKernel
    has_slopes = True

    def start(self, data: Data) -> Any:
        p = data.design.shape[1] - 1 + (0 if data.absent is None else data.absent.shape[1])
        return Common(regressions.start(self.prior, 1, p, noise=1.0))

    def offset(self, data: Data, state: State) -> Array:
        return self._line(data, state)

    def _line(self, data: Data, state: State) -> Array:
        return with_indicators(data.design, data.absent) @ state.common.linear.coef[0]

    def _sds(self, data: Data, state: State) -> Array:
        fit, hyper = state.common.linear, data.hyper.for_common()
        return regressions.prior_sd(self.prior, hyper, take(fit.local, 0), fit.shared, jnp.ones(()))

    def slope_variances(self, data: Data, state: State) -> Array:
        return self._sds(data, state)[: data.design.shape[1]] ** 2

    def release(self, key: random.Key, data: Data, state: State, columns: Array) -> Release:
        fit, sds, own = (
            state.common.linear,
            self._sds(data, state)[columns],
            data.design[:, columns],
        )

        def put(state: State, standard: Array) -> State:
            linear = fit._replace(coef=fit.coef.at[0, columns].set(standard * sds))
            return state._replace(common=state.common._replace(linear=linear))

        return Release((own * sds).T, own @ fit.coef[0, columns], put)

    def update(
        self, key: random.Key, model: Model, data: Data, state: State, working: Working, grow: Array
    ) -> tuple[State, Array]:
        line_key, coin, joint_key = random.split(key, 3)
        state, offset = self._update_line(line_key, model, data, state, working, data.offset)
        release = partial(self.release, joint_key, data, state)
        together = partial(draw_together, joint_key, model, data, state, working, offset, [release])
        return lax.cond(random.uniform(coin) < JOINT_RATE, together, lambda: (state, offset))

    def _update_line(
        self, key: random.Key, model: Model, data: Data, state: State, working: Working, offset: Any
    ) -> tuple[State, Array]:
        design, others = with_indicators(data.design, data.absent), offset - self._line(data, state)
        target, weight = less_deviations(model, data, state, working)[:2]
        order = jnp.arange(len(design), dtype=jnp.int32)
        rows = gaussian.Rows(design, target - others, weight, order, jnp.int32(0), data.rows)
        buckets = gaussian.row_buckets(*design.shape)[-2:]
        sets = gaussian.RowSets(lambda _: rows, data.rows[None], jnp.int32(1), buckets)
        hyper, fit = data.hyper.for_common(), state.common.linear
        misfit = working.misfit
        judge = misfit and (lambda coef: misfit(rows.target - design @ coef[0]).sum()[None])
        fit = regressions.update_set(key, self.prior, BernoulliKernel(), hyper, fit, sets, judge)
        state = state._replace(common=state.common._replace(linear=fit))
        return state, others + self._line(data, state)

    def record(self, data: Data, state: State) -> tuple[Array, dict[str, Array]]:
        coef, width = state.common.linear.coef[0], data.design.shape[1]
        absent = {} if data.absent is None else {"absent_coef": coef[width:]}
        return coef[:width], absent


def draw_together(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    working: Working,
    offset: Any,
    releases: Sequence[Callable[[Array], Release]],
    which: Array | int = 0,
) -> tuple[State, Array]:
    """A Gibbs draw of what one of `releases` frees and the clusters' deviations; the new offset."""
    if state.intercepts is None and working.misfit is None:
        return _draw_together(key, model, data, state, working, offset, releases, which)

    def move(state: State) -> State:
        offset = regressions.offset(model, data, state)
        return _draw_together(key, model, data, state, working, offset, releases, which)[0]

    moved = integrated_out(model, data, state, working, move)
    residual = partial(regressions.residuals, model, data, working)
    state = corrected(key, working, state, moved, residual)
    return state, jnp.asarray(regressions.offset(model, data, state))


def _draw_together(
    key: random.Key,
    model: Model,
    data: Data,
    state: State,
    working: Working,
    offset: Any,
    releases: Sequence[Callable[[Array], Release]],
    which: Array | int,
) -> tuple[State, Array]:
    common_key, own_key = random.split(key)
    columns = free_columns(model, data, state, deviation_sds(model, data, state))
    joint = Joint.of(model, data, state, working, columns, data.design.T[:0])

    def draw(release: Callable[[Array], Release]) -> tuple[Common, Array]:
        freed = release(columns)
        held = offset - freed.present
        found, _ = joint._replace(basis=freed.basis, target=joint.target - held).common()
        standard = draw_common(common_key, data, columns, found)
        return freed.put(state, standard).common, held + standard @ freed.basis

    common, offset = lax.switch(which, [partial(draw, release) for release in releases])
    state = state._replace(common=common)
    return draw_deviations(own_key, model, data, state, working.less(offset), columns), offset
