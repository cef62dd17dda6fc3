"""A sweep of the smooth model. Each step leaves the posterior unchanged.

A block with the scale s has coefficients w ~ N(0, g(s)²), where g is the slab's soft cap, and s
is half-Cauchy with scale τ. A scale is moved twice: given w, and then with w/g(s) held. The first
mixes well where the data determine w, and the second where they do not (Yu and Meng 2011).
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.smooth_mixture import SmoothMixture
from dpm_shrink.models.terms.smooth import capped
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.scales import log_half_cauchy, walked_scales
from dpm_shrink.samplers.core.steps import NO_INFO, Info
from dpm_shrink.samplers.numerics import random

from .density import by_unit, filled, joint, log_density
from .hamiltonian import Metric, hamiltonian
from .state import Blocks, SmoothData, SmoothState, sections_of

DURATION = 1.7  # of a trajectory. Under an exact metric, π/2 would give an independent draw
LEAST_STEPS, MOST_STEPS, SCALE_STEPS = 3, 24, 3
ACCEPTANCE, LARGEST_STEP = 0.8, 0.9  # at which warm-up aims, and which it allows


def sweep(
    key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState, rate: Any = 0.0
) -> tuple[SmoothState, Info]:
    """With a `rate` above 0 the step sizes are learnt, which is not exact."""
    keys, info = random.split(key, 4), NO_INFO
    if state.fill is not None:
        state, info = update_fills(keys[0], model, data, state)
    data = filled(data, state.fill)
    state, of_coefficients, first = update_coefficients(keys[1], model, data, state)
    state, of_scales = update_scales(keys[2], model, data.blocks, state)
    state, of_both, second = stretch_blocks(keys[3], model, data, state)
    sizes = state.step_sizes * jnp.exp(rate * (jnp.stack([first, second]) - ACCEPTANCE))
    state = state._replace(step_sizes=jnp.minimum(sizes, LARGEST_STEP))
    return state, info | of_coefficients | of_scales | of_both


def update_fills(
    key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState
) -> tuple[SmoothState, Info]:
    """Metropolis for missing cells: some rows propose another of their equally likely imputations.

    Each unit accepts or refuses by the ratio of its likelihoods.
    """
    which, pick, accept = random.split(key, 3)
    anew = random.uniform(which, state.fill.shape) < data.fill_chance
    proposed = jnp.where(anew, random.below(pick, data.fills.shape[1], anew.shape), state.fill)
    before, after = lax.map(
        lambda fill: by_unit(joint(model, filled(data, fill), state.position).log_joint),
        jnp.stack([state.fill, proposed]),
    )
    decision = metropolis(accept, data.inverse_temperature * data.unit_weights * (after - before))
    by_row = jax.tree.map(data.row_data.by_row, decision)
    fill = by_row.pick(state.fill, proposed)
    return state._replace(fill=fill), by_row.info("missing_cells", anew)


def update_coefficients(
    key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState
) -> tuple[SmoothState, Info, Array]:
    """One Hamiltonian trajectory for the whole position, given the shrinkage scales."""
    blocks = data.blocks
    sds = jnp.where(blocks.scaled, capped(state.scales, blocks.slab), blocks.scale)
    precision = _by_coordinate(blocks, 1 / sds**2)

    def target(position: Array) -> tuple[Array, Array]:
        value, gradient = jax.value_and_grad(partial(log_density, model, data))(position)
        pull = precision * position
        return value - pull @ position / 2, gradient - pull

    metric = Metric.of(*_information(model, data, state), precision + 1 - blocks.live)
    size = state.step_sizes[0]
    steps = jnp.clip(jnp.ceil(DURATION / size), LEAST_STEPS, MOST_STEPS)
    is_effect = _is_effect(model, data, len(state.position))
    position, decision, chance = hamiltonian(
        key, state.position, target, metric, blocks.live, is_effect, size, steps
    )
    return state._replace(position=position), decision.info("coefficients"), chance


def update_scales(
    key: random.Key, model: SmoothMixture, blocks: Blocks, state: SmoothState
) -> tuple[SmoothState, Info]:
    """The centred update: random-walk Metropolis on each log s, given its block's coefficients."""
    squares, log_prior = _by_block(blocks, state.position**2), partial(_log_prior, model, blocks)
    scales, counts = walked_scales(
        key, state.scales, squares, blocks.size, blocks.scaled, blocks.slab, log_prior
    )
    return state._replace(scales=scales), Info({"scales": counts})


def stretch_blocks(
    key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState
) -> tuple[SmoothState, Info, Array]:
    """The non-centred update: a trajectory for the scales and unscaled coordinates, given w/g(s).

    A scale may change sign here, and is N(0, v) given v ~ IG(1/2, τ²/2), which is first drawn from
    IG(1, (τ² + s²)/2). The target is then nearly normal, with the information Zᵀ F Z + 1/v, where F
    is the position's and Z holds the blocks' units.
    """
    (mix, move), blocks, position = random.split(key), data.blocks, state.position
    scaled, spare = blocks.scaled, blocks.size == 0
    mixing = 2 * random.exponential(mix, scaled.shape) / (blocks.scale**2 + state.scales**2)
    precision = jnp.where(scaled, mixing, 1 / blocks.scale**2)

    def sds(scales: Array) -> Array:
        return jnp.where(scaled, capped(scales, blocks.slab), scales)

    start = jnp.where(scaled, state.scales, _by_block(blocks, position))
    is_scaled, divisor = (_by_coordinate(blocks, part) for part in (scaled, sds(state.scales)))
    units = blocks.live * jnp.where(is_scaled, position / divisor, 1.0)

    def target(scales: Array) -> tuple[Array, Array]:
        widths, slopes = jax.jvp(sds, (scales,), (jnp.ones_like(scales),))
        at = units * _by_coordinate(blocks, widths)
        value, gradient = jax.value_and_grad(partial(log_density, model, data))(at)
        extra, pull = jax.value_and_grad(partial(_over_cauchy, model, blocks))(scales)
        value += extra - precision @ scales**2 / 2
        return value, _by_block(blocks, gradient * units) * slopes + pull - precision * scales

    dense, others = _information(model, data, state)
    directions = _membership(blocks) * units[: len(dense), None]
    information = directions.T @ (dense @ directions), others * units[len(dense) :] ** 2
    metric = Metric.of(*information, precision + spare)
    is_effect, steps = _is_effect(model, data, len(start)), jnp.int32(SCALE_STEPS)
    scales, decision, chance = hamiltonian(
        move, start, target, metric, 1.0 - spare, is_effect, state.step_sizes[1], steps
    )
    position = units * _by_coordinate(blocks, sds(scales))
    state = state._replace(position=position, scales=jnp.where(scaled, abs(scales), 1.0))
    return state, decision.info("stretch"), chance


def _log_prior(model: SmoothMixture, blocks: Blocks, scales: Array) -> Array:
    """(blocks,) the log density of each log s, up to a constant."""
    relative = scales / jnp.where(blocks.scaled, blocks.scale, 1.0)
    usual = log_half_cauchy(relative)
    if (registered := model.coefficients.local_scale) is None:
        return usual
    return jnp.where(blocks.is_slope, registered.log_prior(relative**2), usual)


def _over_cauchy(model: SmoothMixture, blocks: Blocks, scales: Array) -> Array:
    """The log of any registered prior of the scales, over the half-Cauchy's."""
    if model.coefficients.local_scale is None:
        return jnp.zeros(())
    scales = jnp.where(blocks.is_slope, scales, 1.0)
    usual = blocks._replace(is_slope=jnp.zeros_like(blocks.is_slope))
    return jnp.sum(_log_prior(model, blocks, scales) - _log_prior(model, usual, scales))


def _information(model: SmoothMixture, data: SmoothData, state: SmoothState) -> tuple[Array, Array]:
    """The likelihood's information: a matrix for the dense coordinates, and the rest's diagonal.

    Columns are standardised, so a fringe slope is given the intercept's.
    """
    dense, places = data.inverse_temperature * state.information, sections_of(model, data)
    in_fringe = jnp.arange(len(dense), len(state.position)) < places["fringe"].stop
    return dense, dense[0, 0] * in_fringe


def _is_effect(model: SmoothMixture, data: SmoothData, length: int) -> np.ndarray:
    """(length,) marks subjects' effects, which end both the position and the blocks."""
    effects = sections_of(model, data)["effects"]
    return np.arange(length) >= length - (effects.stop - effects.start)


def _leading(blocks: Blocks) -> int:
    """How many blocks the dense coordinates have."""
    return len(blocks.size) - (len(blocks.live) - len(blocks.of_dense))


def _membership(blocks: Blocks) -> Array:
    """(dense, leading blocks) 1 where the coordinate belongs to the block."""
    return 1.0 * (blocks.of_dense[:, None] == jnp.arange(_leading(blocks)))


def _by_coordinate(blocks: Blocks, values: Array) -> Array:
    """(position,) each coordinate's entry in (blocks,) values."""
    return jnp.concatenate([values[blocks.of_dense], values[_leading(blocks) :]])


def _by_block(blocks: Blocks, values: Array) -> Array:
    """(blocks,) sums of (position,) values."""
    dense = len(blocks.of_dense)
    return jnp.concatenate([values[:dense] @ _membership(blocks), values[dense:]])
