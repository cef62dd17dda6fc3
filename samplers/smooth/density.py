"""The smooth model's log likelihood at a position, with each unit's group summed out.

A subject's effects u are not in the position. It holds z, and in group k they are
u = m_k + L_k⁻ᵀ z, where m_k and L_k L_kᵀ are their mean and precision under a normal approximation
of the subject's rows (Tan 2021, JRSS B 83). That change of variables is exact whatever the
response, and leaves z nearly standard normal and independent of all else, the group included. For
normal noise it sums the effects out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.models import series
from dpm_shrink.models import triangular as tri
from dpm_shrink.models.program import MEAN
from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.models.responses.spread import SPREAD
from dpm_shrink.models.smooth_mixture import SmoothMixture
from dpm_shrink.models.terms.subjects import covariance_root
from dpm_shrink.models.weights.sticks import break_sticks
from dpm_shrink.samplers.core import subjects
from dpm_shrink.samplers.numerics.slots import all_at_once
from dpm_shrink.samplers.regression.logistic import log_sigmoid

from .state import Effects, Matrices, Scalars, SmoothData, SmoothState, sections_of

_MASS_PRECISION = 0.2  # a row is roughly as if its point mass's log odds had been seen at ±2


class Joint(NamedTuple):
    log_joint: Array  # (groups, units) of a unit's group and its responses
    scalars: Scalars
    linear: Array  # (groups, rows)
    given: dict[str, Any]
    effects: dict[str, list[Array]]  # by predictor: each effect's (groups, subjects) values


def filled(data: SmoothData, fill: Array | None) -> SmoothData:
    """The data with each row's present imputation, whose number is in (rows,) `fill`."""
    if fill is None:
        return data
    chosen = jnp.take_along_axis(data.fills, fill[:, None], axis=1)[:, 0]
    matrices = jax.tree.map(lambda matrix: matrix[chosen], data.matrices)
    if data.row_data.subjects is not None:  # the gates see no filled cell
        matrices = matrices._replace(gates=data.matrices.gates)
    return data._replace(matrices=matrices)


def joint(model: SmoothMixture, data: SmoothData, position: Array) -> Joint:
    """The log density of each unit's responses together with each group, and its parts."""
    at = {name: position[place] for name, place in sections_of(model, data).items()}
    matrices, row_data = data.matrices, data.row_data
    scalars = Scalars(model, data.hyper, at["scalars"])
    further = {SPREAD: matrices.spread, MASS: matrices.mass}
    given = row_data.given(
        {name: values[:, None] for name, values in scalars.by_group.items()}
        | scalars.shapes
        | {name: matrix @ at[name] for name, matrix in further.items() if matrix is not None}
    )
    linear = _linear(model, matrices, at)
    linear += 0.0 if row_data.offset is None else row_data.offset
    log_joint, effects = _log_weights(model, matrices, at), {}
    standard = iter(at["effects"].reshape(-1, len(data.unit_weights)))
    for name, (sds, partials) in scalars.covariances.items():
        rough = _approximation(model, data, name, given)
        predictor = linear if name == MEAN else given[name][None]
        z = [next(standard) for _ in sds]
        root = covariance_root(sds, partials, jnp)
        effects[name], log_ratio = _effects(data, rough, predictor, root, z)
        predictor += tri.dot(rough.columns, [_by_row(data, each) for each in effects[name]])
        linear, given = (predictor, given) if name == MEAN else (linear, given | {name: predictor})
        log_joint += log_ratio
    log_y = model.response.log_prob(data.y, linear, given, row_data.weights)
    return Joint(log_joint + _totals(data, log_y), scalars, linear, given, effects)


def by_unit(log_joint: Array) -> Array:
    """(units,) the log likelihood: a log-sum-exp over the groups of (groups, units)."""
    if len(log_joint) == 1:
        return log_joint[0]
    log_joint = _computed_once(log_joint)
    top = jax.lax.stop_gradient(jnp.maximum(log_joint.max(axis=0), -1e300))
    return top + series.log(jnp.exp(log_joint - top).sum(axis=0))


def log_density(model: SmoothMixture, data: SmoothData, position: Array) -> Array:
    """The log posterior, but for the normal priors of `Blocks`."""
    found = joint(model, data, position)
    total = jnp.sum(data.unit_weights * by_unit(found.log_joint))
    return data.inverse_temperature * total + found.scalars.log_prior


def log_likelihood(model: SmoothMixture, data: SmoothData, state: SmoothState) -> Array:
    """What tempering raises to a power."""
    found = joint(model, filled(data, state.fill), state.position)
    return data.unit_weights @ by_unit(found.log_joint)


def _linear(model: SmoothMixture, matrices: Matrices, at: dict[str, Array]) -> Array:
    """(groups, rows) the mean's linear predictor, without offsets or subjects' effects."""
    linear = (matrices.mean @ at["mean"])[None]
    if matrices.fringe is not None:
        linear += matrices.fringe @ at["fringe"]
    if matrices.deviations is None:
        return linear
    return linear + _each(matrices.deviations, at["deviations"], model.groups)


def _log_weights(model: SmoothMixture, matrices: Matrices, at: dict[str, Array]) -> Any:
    """(groups, units) the log probability of each group given the covariates."""
    if model.groups == 1:
        return 0.0
    logits = _each(matrices.gates, at["gates"], model.groups - 1)
    taken = log_sigmoid(logits)
    return break_sticks(taken, taken - logits, jnp)


def _each(matrix: Array, coef: Array, count: int) -> Array:
    """(count, rows) the matrix times each of `count` coefficient vectors, which lie end to end."""
    sets = coef.reshape(count, -1)
    # On a CPU a few products with a vector take a third of the time of one with a matrix.
    return jnp.stack([matrix @ one for one in sets]) if count <= 4 else sets @ matrix.T


@jax.custom_jvp
def _computed_once(values: Array) -> Array:
    """The identity, written as a loop of no iterations so that XLA stores the values.

    On a CPU it would otherwise compute them anew for each use, in loops too long to vectorise.
    """
    if all_at_once():
        return values
    return jax.lax.while_loop(lambda same: same.ravel()[0] > jnp.inf, jnp.negative, values)


_computed_once.defjvps(lambda tangent, _, values: tangent)


def _approximation(
    model: SmoothMixture, data: SmoothData, predictor: str, given: dict[str, Any]
) -> Effects:
    """The normal approximation of each row's likelihood that centres this predictor's effects."""
    rough = data.effects
    assert rough is not None
    if predictor == MASS:
        target = 4.0 * (data.y == given["point"]) - 2
        return Effects(rough.columns[:1], target, _MASS_PRECISION * data.row_data.weights)
    if not model.response.has_units:
        return rough
    information = model.response.derivatives(data.y, data.y, given, jnp)[1]
    return rough._replace(precision=rough.precision * information)


def _effects(
    data: SmoothData, rough: Effects, linear: Array, root: tri.Matrix, z: list[Array]
) -> tuple[list[Array], Array]:
    """Each effect's (groups, subjects) values, and the log of their prior density over z's.

    `root` is the Cholesky factor of their covariance. The density includes the Jacobian.
    """
    loadings = tri.transposed_times(root, rough.columns)
    precision = jnp.atleast_2d(rough.precision)
    gram = tri.lower(len(z), lambda i, j: _totals(data, precision * loadings[i] * loadings[j]))
    pulls = [_totals(data, precision * (rough.target - linear) * loading) for loading in loadings]
    factor = tri.cholesky_plus_identity(gram)
    shifted = [mean + draw for mean, draw in zip(tri.solve(factor, pulls), z, strict=True)]
    standard = tri.solve_transposed(factor, shifted)
    log_ratio = (tri.dot(z, z) - tri.dot(standard, standard)) / 2
    return tri.times(root, standard), log_ratio - series.log(tri.determinant(factor))


def _totals(data: SmoothData, values: Array) -> Array:
    """(k, units) sums of (k, rows) within subjects. It and `_by_row` are each other's gradient."""
    if data.row_data.subjects is None:
        return values
    return _summed(_membership(data), values)


def _by_row(data: SmoothData, values: Array) -> Array:
    return _spread_out(_membership(data), values)


def _membership(data: SmoothData) -> Any:
    """Only what `subjects.totals` reads."""
    row_data = type(data.row_data)(subjects=data.row_data.subjects)
    return SmoothData(None, data.y, data.rows, row_data, None, None, None)  # type: ignore[arg-type]


@jax.custom_vjp
def _summed(data: Any, values: Array) -> Array:
    return subjects.totals(data, values.T).T


@jax.custom_vjp
def _spread_out(data: Any, values: Array) -> Array:
    return data.real * data.row_data.by_row(_computed_once(values.T)).T


_summed.defvjp(lambda d, v: (_summed(d, v), d), lambda d, g: (None, _spread_out(d, g)))
_spread_out.defvjp(lambda d, v: (_spread_out(d, v), d), lambda d, g: (None, _summed(d, g)))
