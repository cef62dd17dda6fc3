"""Common coefficients and the clusters' deviations, drawn together.

The two are nearly confounded, so that drawing them in turn would crawl. Each cluster's deviation is
integrated out through a Schur complement. Only the columns with the widest priors take part, which
bounds the cost: the prior holds the others too tightly for them to be confounded.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpm_shrink.models.known import Known
from dpm_shrink.samplers.coefficients.regressions import prior_sd
from dpm_shrink.samplers.numerics import padding, random, ridge, series
from dpm_shrink.samplers.numerics.gaussian import cholesky_plus_identity, solve
from dpm_shrink.samplers.numerics.slots import add_occupied, map_occupied, take
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, State, Working

MOST_COLUMNS = 24


def widest(data: Data, variances: Array, most: int) -> Array:
    """The intercept's position, then those of the largest variances."""
    if len(variances) <= most:
        return jnp.arange(len(variances))
    variances = padding.only(padding.with_intercept(data.hyper.real_slopes), variances, -1.0)
    return lax.top_k(variances.at[0].set(jnp.inf), most)[1]


def real_among(data: Data, columns: Array) -> Array | None:
    """Of what `widest` returns. The real ones come first."""
    real = padding.with_intercept(data.hyper.real_slopes)
    return None if real is None else real[columns]


def draw_common(key: random.Key, data: Data, columns: Array, found: ridge.Normal) -> Array:
    """The coefficients of a release: none, or the slopes in `columns` and then any others."""
    others = len(found.half) - len(columns)
    real = real_among(data, columns) if len(found.half) else None
    return found.draw(key, padding.places_after(real, others))


def deviation_sds(model: Model, data: Data, state: State) -> Array:
    """(capacity, 1 + p) in the prior's whitened basis."""
    fit, hyper = state.regressions, data.hyper
    noise = model.response.variance(hyper, fit.noise)
    return jax.vmap(lambda *own: prior_sd(model.coefficients, hyper, own[0], fit.shared, own[1]))(
        fit.local, noise
    )


def free_columns(model: Model, data: Data, state: State, sds: Array) -> Array:
    """They depend on the scales alone, which a joint draw leaves as they are."""
    used = jnp.arange(state.capacity)[:, None] < state.count
    variances = jnp.max(sds**2, axis=0, where=used, initial=0.0)
    return widest(data, variances + model.common.slope_variances(data, state), MOST_COLUMNS)


class Joint(NamedTuple):
    """The regression of `target` on the common `basis` and on each cluster's rows of `own`.

    Any random intercepts are integrated out too, so the target must not be less them.
    """

    basis: Array  # (q, rows) times the prior's sds
    own: Array  # (columns, rows)
    sds: Array  # (capacity, columns)
    target: Array
    weight: Array  # 0 for padding
    labels: Array
    clusters: Array
    constant: Array | float = 0.0  # of the log evidence
    subjects: Any = None  # `Known`, and the sd of their intercepts

    @staticmethod
    def of(
        model: Model, data: Data, state: State, working: Working, columns: Array, basis: Array
    ) -> "Joint":
        """`working.target` is less whatever common terms are not in `basis`."""
        prior, fit = model.coefficients, state.regressions
        design, target = prior.whiten(fit.shared, data.design, working.target)
        if len(columns) < design.shape[1]:
            held = prior.whitened(fit.shared, fit.coef).at[:, columns].set(0.0)
            target -= jnp.sum(design * take(held, state.labels), axis=1)
        noise = take(model.response.variance(data.hyper, fit.noise), state.labels)
        weight, target = jnp.where(data.real, jnp.stack([working.weight / noise, target]), 0.0)
        sds = deviation_sds(model, data, state)[:, columns]
        found = Joint(basis, design[:, columns].T, sds, target, weight, state.labels, state.count)
        if working.power is not None:
            excess = (1 - working.power) * jnp.log(noise)
            found = found._replace(constant=jnp.sum(excess, where=data.real) / 2)
        if state.intercepts is not None:
            found = found._replace(subjects=(data.known, state.intercepts.sd))
        return found

    def independent(self) -> "Joint":
        """The same regression, in rows that share no intercept."""
        if self.subjects is None:
            return self
        known, sd = self.subjects
        gain = sd**2 * known.totals(self.weight)
        basis, own, target = (
            less_subjects(known, self.weight, gain, columns)
            for columns in (self.basis, self.own, self.target)
        )
        constant = self.constant - jnp.log1p(gain).sum() / 2
        return self._replace(basis=basis, own=own, target=target, constant=constant, subjects=None)

    def _cluster(self, slot: Array, others: Array) -> tuple[Array, Array]:
        """The factor of a cluster's precision, and its cross-products with `others` over it."""
        own = self.own * self.sds[slot][:, None]
        weighted = jnp.where(self.labels == slot, own * self.weight, 0.0)
        factor = cholesky_plus_identity(weighted @ own.T)
        return factor, solve(factor, weighted @ others.T)

    def common(self) -> tuple[ridge.Normal, Array]:
        """The common coefficients' posterior, and the log evidence up to terms in the data."""
        if self.subjects is not None:
            return self.independent().common()
        both = jnp.concatenate([self.basis, self.target[None]])
        gram = _gram(both, self.weight)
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


def less_subjects(known: Known, weight: Array, gain: Array, columns: Array) -> Array:
    """Columns less the share of their subjects' means that leaves the rows independent.

    `gain` is each intercept's prior variance times its rows' precision.
    """
    total = known.totals(weight)
    share = (1 - lax.rsqrt(1 + gain)) / jnp.where(total > 0, total, 1.0)
    return columns - known.by_row((known.totals((columns * weight).T).T * share).T).T


def _gram(columns: Array, weight: Array) -> Array:
    """A large one is made in strips, which leave out most of its lower half."""
    size, weighted = len(columns), columns * weight
    strip = -(-size // min(1 + size // 64, 4))
    upper = jnp.concatenate(
        [
            jnp.pad(weighted[start : start + strip] @ columns[start:].T, ((0, 0), (start, 0)))
            for start in range(0, size, strip)
        ]
    )
    return jnp.where(jnp.arange(size)[:, None] <= jnp.arange(size), upper, upper.T)


def draw_deviations(
    key: random.Key, model: Model, data: Data, state: State, working: Working, columns: Array
) -> State:
    """The clusters' coefficients in `columns`. `working.target` is less all common terms."""
    joint = Joint.of(model, data, state, working, columns, data.design.T[:0]).independent()
    prior, fit = model.coefficients, state.regressions
    whitened = prior.whitened(fit.shared, fit.coef)

    def one(slot: Array) -> Array:
        factor, cross = joint._cluster(slot, joint.target[None])
        drawn = ridge.Normal(factor, cross[:, 0]).draw(random.fold(key, slot)) * joint.sds[slot]
        return prior.unwhiten(fit.shared, whitened[slot].at[columns].set(drawn))

    coef = map_occupied(one, state.count, state.capacity)
    coef = jnp.where(jnp.arange(state.capacity)[:, None] < state.count, coef, fit.coef)
    return state._replace(regressions=fit._replace(coef=coef))
