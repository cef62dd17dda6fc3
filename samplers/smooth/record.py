"""What a draw of the smooth model keeps, and the gradients that starts and warm-up need."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.smooth_mixture import SmoothMixture
from dpm_shrink.models.terms.subjects import SubjectsRecord
from dpm_shrink.samplers.numerics import random

from .density import by_unit, filled, joint, log_density
from .state import SmoothData, SmoothState, sections_of

_CELLS = 1 << 15  # rows × nudged positions at once, which stay in the processor's cache


def record(
    key: random.Key, model: SmoothMixture, data: SmoothData, state: SmoothState
) -> dict[str, Any]:
    """One draw: the coefficients, the scalars by name, and group labels drawn given both."""
    found = joint(model, filled(data, state.fill), state.position)
    each = by_unit(found.log_joint)
    labels = random.categorical(key, found.log_joint.T)
    kept = found.scalars.shapes | found.scalars.by_group
    kept |= {
        "count": jnp.int32(model.groups),
        "position": state.position[: sections_of(model, data)["fringe"].stop],
        "labels": data.row_data.by_row(labels).astype(jnp.int8),
    }
    if spread := model.response.spreading:
        shares = data.real * data.row_data.by_row(jnp.exp(found.log_joint - each).T).T + 1e-300
        log_factors = spread.log_factor(found.linear, found.given)
        kept["log_factor"] = jnp.sum(shares * log_factors, axis=1) / shares.sum(axis=1)
    for predictor, (sds, partials) in found.scalars.covariances.items():
        member = labels == jnp.arange(model.groups)[:, None]
        effects = jnp.stack([jnp.sum(member * u, axis=0) for u in found.effects[predictor]], 1)
        slopes = () if partials is None else (effects[:, 1:], sds[1:], partials)
        fields = SubjectsRecord(effects[:, 0], sds[0], *slopes)._asdict().items()
        kept |= {prefix_of(predictor) + name: v for name, v in fields if v is not None}
    return kept


def records_at(model: SmoothMixture, data: SmoothData, keys: Array, positions: Array) -> Any:
    """`record` for each of (draws, position), in a table without missing cells."""

    def one(both: tuple[Array, Array]) -> Any:
        return record(both[0], model, data, SmoothState(both[1], None, None, None))  # type: ignore[arg-type]

    return lax.map(one, (keys, positions))


def slope(model: SmoothMixture, data: SmoothData, position: Array) -> tuple[Array, Array]:
    """The log density and its gradient, in a table without missing cells."""
    return jax.value_and_grad(partial(log_density, model, data))(position)


def gradients(
    model: SmoothMixture, data: SmoothData, position: Array, fill: Any, nudges: Array
) -> Array:
    """(1 + dense, dense) gradients of the log density, for a finite-difference Hessian.

    The first is at the position, and each other has one coordinate moved by its entry in `nudges`.
    """
    dense, places = len(nudges), jnp.arange(len(position))
    gradient = jax.grad(partial(log_density, model, filled(data, fill)))

    def nudged(coordinate: Array) -> Array:
        return gradient(position + (places == coordinate) * nudges[coordinate])[:dense]

    size = min(max(_CELLS // len(data.y), 4), 32)
    batches = jnp.arange(-1, -(-(dense + 1) // size) * size - 1).reshape(-1, size)
    return lax.map(jax.vmap(nudged), batches).reshape(-1, dense)[: dense + 1]
