"""Common coefficients and the clusters' deviations, drawn together.

The two are nearly confounded, so that drawing them in turn would crawl. Each cluster's deviation is
integrated out through a Schur complement. Only the columns with the widest priors take part, which
bounds the cost: the prior holds the others too tightly for them to be confounded.

Except in `_gram`, `columns` is the (k,) positions in the design of the columns that take part.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models.program import MEAN
from dpm_shrink.samplers.core.likelihood import noise_variances
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import add_occupied, map_occupied, placed, take

from . import ridge
from .gaussian import cholesky_plus_identity, solve
from .prior import RegressionPrior

MOST_COLUMNS = 24
WORTH_HALVING = 128  # coefficients, from which a Gram matrix's lower corner is skipped


def widest(data: Data, variances: Array, most: int) -> Array:
    """The intercept's position, then those of the largest of (1 + p,) variances: `most` in all.

    With no more columns than that, it is all the positions, in order.
    """
    if len(variances) <= most:
        return jnp.arange(len(variances))
    return ranked(data, variances, most)


def ranked(data: Data, variances: Array, most: int) -> Array:
    """As `widest`, but always in order of variance, which no amount of padding changes."""
    variances = padding.only(padding.with_intercept(data.layout.real_slopes), variances, -1.0)
    return lax.top_k(variances.at[0].set(jnp.inf), min(most, len(variances)))[1]


def in_columns(values: Array, columns: Array) -> Array:
    """(..., k) from (..., 1 + p), with no work if `widest` has chosen them all."""
    return values if len(columns) == values.shape[-1] else values[..., columns]


def draw_block(
    key: random.Key, model: Model, data: Data, columns: Array, found: ridge.Normal
) -> Array:
    """(coefficients,) a draw of a block from `found`, in units of the prior sds.

    Any common slopes in `columns` come first. Those that are padding do not change the others'
    random numbers.
    """
    real = padding.with_intercept(data.layout.real_slopes) if model.has_slopes else None
    real = None if real is None else real[columns]
    return found.draw(key, padding.places_after(real, len(found.half) - len(columns)))


def free_columns(model: Model, data: Data, state: State, sds: Array) -> Array:
    """The (k,) columns that take part in a joint draw.

    `sds` is the deviations' (slots, 1 + p) prior sds, which that draw leaves as they are.
    """
    used = jnp.arange(state.capacity)[:, None] < state.count
    variances = jnp.max(sds**2, axis=0, where=used, initial=0.0)
    return widest(data, variances + slope_variances(model, data, state), MOST_COLUMNS)


def slope_variances(model: Model, data: Data, state: State) -> Array:
    """(1 + p,) the prior variances of the common line."""
    hyper, own = data.hyper.terms[MEAN], state.terms[MEAN]
    each = (term.slope_variances(hyper[term.name], data, own[term.name]) for term in model.terms())
    return sum(each, jnp.zeros(data.design.shape[1]))


class Joint(NamedTuple):
    """The regression of `target` on the common `basis` and on each cluster's rows of `own`.

    Any subjects' effects are integrated out too, so they must not be subtracted from the target.
    """

    basis: Array  # (q, rows) times the prior's sds
    own: Array  # (columns, rows)
    sds: Array  # (capacity, columns)
    target: Array  # (rows,), as are the next two
    weight: Array  # 0 for padding
    labels: Array
    clusters: Array
    constant: Array | float = 0.0  # of the log evidence
    decorrelated: Callable[[Array, Array], Any] | None = None  # `SubjectEffects.decorrelated`

    @staticmethod
    def of(
        model: Model, data: Data, state: State, working: Working, columns: Array, basis: Array
    ) -> "Joint":
        """`basis` is (q, rows). `working.target` has any other common terms subtracted."""
        prior, fit = model.coefficients, state.regressions
        design, target = prior.whiten(fit.shared, data.design, working.target)
        if len(columns) < design.shape[1]:
            held = placed(prior.whitened(fit.shared, fit.coef).T, columns, 0.0).T
            target -= jnp.sum(design * take(held, state.labels), axis=1)
        noise = take(noise_variances(model, data, state), state.labels)
        weight, target = jnp.where(data.real, jnp.stack([working.weight / noise, target]), 0.0)
        sds = in_columns(RegressionPrior.of_clusters(model, data).sds(fit), columns)
        own_columns = in_columns(design, columns).T
        found = Joint(basis, own_columns, sds, target, weight, state.labels, state.count)
        if working.power is not None:
            excess = (1 - working.power) * jnp.log(noise)
            found = found._replace(constant=jnp.sum(excess, where=data.real) / 2)
        if effects := model.subject_effects:
            own = state.terms[MEAN][effects.name]
            found = found._replace(decorrelated=partial(effects.decorrelated, data, own))
        return found

    def independent(self) -> "Joint":
        """The same regression, in rows that share no subject's effects."""
        if self.decorrelated is None:
            return self
        (basis, log_det), (own, _), (target, _) = (
            self.decorrelated(self.weight, each) for each in (self.basis, self.own, self.target)
        )
        constant = self.constant - log_det / 2
        return Joint(
            basis, own, self.sds, target, self.weight, self.labels, self.clusters, constant
        )

    def _cluster(self, slot: Array, others: Array) -> tuple[Array, Array]:
        """The (k, k) Cholesky factor L of a cluster's precision, and L⁻¹ times cross-products.

        Those are (k, m), of its columns with (m, rows) `others`, already times the weights' roots.
        """
        own = self.own * self.sds[slot][:, None] * jnp.sqrt(self.weight)
        own = jnp.where(self.labels == slot, own, 0.0)
        factor = cholesky_plus_identity(own @ own.T)
        return factor, solve(factor, own @ others.T)

    def common(self) -> tuple[ridge.Normal, Array]:
        """The common coefficients' posterior, and the log evidence up to terms in the data."""
        if self.decorrelated is not None:
            return self.independent().common()
        both = jnp.concatenate([self.basis, self.target[None]]) * jnp.sqrt(self.weight)
        gram = _gram(both)
        # Subtraction leaves the rounding error of the whole, which must not end the factorisation.
        slack = jnp.diag(jnp.diagonal(gram)[:-1]) * len(gram) * 2.0**-51

        def removed(slot: Array) -> tuple[Array, Array]:
            factor, cross = self._cluster(slot, both)
            return -(cross.T @ cross), jnp.log(jnp.diagonal(factor)).sum()

        gram, log_root_det = add_occupied(
            removed, self.clusters, len(self.sds), (gram, jnp.zeros(()))
        )
        found = ridge.Normal.given(gram[:-1, :-1] + slack, gram[:-1, -1])
        log_weights = series.log(jnp.where(self.labels < 0, 1.0, self.weight)).sum()
        rest = self.constant - log_root_det + (log_weights - gram[-1, -1]) / 2
        return found, found.log_evidence() + rest


def _gram(columns: Array) -> Array:
    """(m, m) the Gram matrix of (m, rows) `columns`, correct only on and above the diagonal."""
    if len(columns) < WORTH_HALVING:
        return columns @ columns.T
    upper, lower = jnp.split(columns, [half := len(columns) // 2])
    return jnp.concatenate([upper @ columns.T, jnp.pad(lower @ lower.T, ((0, 0), (half, 0)))])


def draw_deviations(
    key: random.Key, model: Model, data: Data, state: State, working: Working, columns: Array
) -> State:
    """Draws the clusters' coefficients in `columns`, from a target less all common terms."""
    joint = Joint.of(model, data, state, working, columns, data.design.T[:0]).independent()
    prior, fit = model.coefficients, state.regressions
    whitened = prior.whitened(fit.shared, fit.coef)

    def one(slot: Array) -> Array:
        factor, cross = joint._cluster(slot, (joint.target * jnp.sqrt(joint.weight))[None])
        drawn = ridge.Normal(factor, cross[:, 0]).draw(random.fold(key, slot)) * joint.sds[slot]
        return prior.unwhiten(fit.shared, placed(whitened[slot], columns, drawn))

    coef = map_occupied(one, state.count, state.capacity)
    coef = jnp.where(jnp.arange(state.capacity)[:, None] < state.count, coef, fit.coef)
    return state._replace(regressions=fit._replace(coef=coef))
