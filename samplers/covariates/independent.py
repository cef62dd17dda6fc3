"""Conjugate Gibbs updates of the covariate model.

Given its rows, a cluster's variance τ is inverse gamma, its mean m is normal, and its levels'
chances are Dirichlet: see `Conjugate` in models/covariates/independent.py.
"""

from functools import partial
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpm_shrink.models.axes import LEVEL, NUMERIC, SLOT, STATISTIC
from dpm_shrink.models.covariates import independent as belief
from dpm_shrink.models.series import gammaln
from dpm_shrink.samplers.core.parts import CovariateKernel
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.numerics import padding, random, slots
from dpm_shrink.samplers.regression.cross_products import statistic_sums


class Parameters(NamedTuple):
    mean: Annotated[Any, NUMERIC]  # relative to the layout's centre
    variance: Annotated[Any, NUMERIC]
    log_levels: Annotated[Any, LEVEL]
    sums: Annotated[Any, STATISTIC]  # over the cluster's rows, kept for prediction


class BaseMeasure(NamedTuple):
    precision: Annotated[Any, NUMERIC]  # n₀
    variance: Annotated[Any, NUMERIC]  # s₀²


class Covariates(NamedTuple):
    clusters: Annotated[Parameters, SLOT]
    base: BaseMeasure


def _density_terms(data: Data, mean: Array, variance: Array, log_levels: Array) -> tuple[Any, Any]:
    """`log_density_terms`, with its shapes. A padding column is all 0, and has density 1 there."""
    real = data.layout.real_numeric
    mean, variance = padding.only(real, mean), padding.only(real, variance, 0.5 / np.pi)
    return belief.log_density_terms(mean, variance, log_levels, jnp)


def _totals(data: Data, values: Array) -> Array:
    """(levels,) the sum of `values` over each level's variable. A product this small is slower."""
    return jnp.sum(data.layout.same_variable * values, axis=1)


class IndependentCovariatesKernel(belief.IndependentCovariates, CovariateKernel):
    def start(self, data: Data, capacity: int) -> Covariates:
        q, levels = len(data.layout.numeric), len(data.layout.same_variable)
        shapes = (capacity, q), (capacity, levels), (capacity, 2 * q + levels)
        local: Any = np.zeros(shapes[0]), np.ones(shapes[0]), *map(np.zeros, shapes[1:])
        starts = data.hyper.covariates.covariate_precision, data.hyper.covariates.covariate_variance
        shared: Any = (np.full(q, value) for value in starts)
        return Covariates(Parameters(*local), BaseMeasure(*shared))

    def _posterior(
        self, data: Data, of_x: Covariates, size: Array, sums: Array
    ) -> belief.Conjugate:
        if (power := data.inverse_temperature) is not None:
            size, sums = power * size, power * sums
        return belief.conjugate(data.hyper.covariates, data.layout, *of_x.base, size, sums)

    def draw_new(self, key: random.Key, data: Data, of_x: Covariates) -> Parameters:
        return self._draw(key, data, of_x, jnp.zeros(()), jnp.zeros(data.statistics.shape[1]))

    def _draw(self, key: random.Key, data: Data, of_x: Covariates, size: Array, sums: Array) -> Any:
        """One cluster's parameters, given the (statistics,) `sums` over its `size` rows."""
        gamma_key, mean_key = random.split(key)
        found = self._posterior(data, of_x, size, sums)
        q = len(found.mean)
        shapes = jnp.append(jnp.full(q, found.df / 2), found.levels)
        places = padding.places_after(data.layout.real_numeric, len(found.levels))
        log_gammas = random.log_gamma(gamma_key, shapes, places)
        variance = found.squares / 2 * jnp.exp(-log_gammas[:q])
        mean = found.mean + jnp.sqrt(variance / found.precision) * random.normal(mean_key, (q,))
        log_totals = jnp.log(_totals(data, jnp.exp(log_gammas[q:])))
        log_levels = padding.only(data.layout.real_levels, log_gammas[q:] - log_totals)
        return Parameters(mean, variance, log_levels, sums)

    def log_likelihoods(self, data: Data, of_x: Covariates, among: Array) -> Array:
        slopes, constant = _density_terms(data, *slots.take(of_x.clusters[:3], among))
        found = slots.products(data.statistics, slopes) + constant
        return found if data.inverse_temperature is None else data.inverse_temperature * found

    def log_total(self, data: Data, state: State) -> Array:
        by_slot = _density_terms(data, *state.covariates.clusters[:3])
        slopes, constant = slots.take(by_slot, state.labels)
        return jnp.sum(jnp.sum(data.statistics * slopes, axis=1) + constant, where=data.real)

    def log_marginal(self, data: Data, of_x: Covariates, size: Array, sums: Array) -> Array:
        found = self._posterior(data, of_x, size, sums)
        numeric = found.df * jnp.log(found.squares) + jnp.log(found.precision)
        totals, levels = _totals(data, found.levels), data.layout.same_variable.sum(1)
        categorical = gammaln(found.levels) - gammaln(totals) / levels
        real = data.layout.real_numeric
        constant = padding.count(real, len(numeric)) * gammaln(found.df / 2)
        return constant - padding.only(real, numeric).sum() / 2 + categorical.sum()

    def plug_in(
        self, data: Data, of_x: Covariates, size: Array, sums: Array
    ) -> tuple[Array, Array]:
        found = self._posterior(data, of_x, size, sums)
        log_levels = jnp.log(found.levels / _totals(data, found.levels))
        return _density_terms(data, found.mean, found.squares / found.df, log_levels)

    def update(self, key: random.Key, data: Data, state: State) -> Covariates:
        cluster_key, base_key = random.split(key)
        size, known = slots.sizes(state.labels, state.capacity).astype(float), None

        def summed(slot: Array) -> Array:
            return (state.labels == slot).astype(float) @ data.statistics

        if state.cross_products is not None and slots.is_long(len(state.labels)):
            by_rows = partial(slots.vmap_occupied, summed, state.count, state.capacity)
            known = statistic_sums(data, state, by_rows)

        def one(slot: Array) -> Parameters:
            slot_key = random.fold(cluster_key, slot)
            sums = summed(slot) if known is None else known[slot]
            return self._draw(slot_key, data, state.covariates, size[slot], sums)

        clusters = slots.vmap_occupied(one, state.count, state.capacity)
        of_x = state.covariates._replace(clusters=clusters)
        return of_x._replace(base=self._update_base(base_key, data, of_x, state.count))

    def _update_base(self, key: random.Key, data: Data, of_x: Covariates, count: Array) -> Any:
        """Draw each column's n₀ and s₀², which are gamma given the K clusters.

        For n₀ the prior's shape gains K/2 and its rate Σ (m - m₀)²/2τ. For s₀² they gain Kν₀/2 and
        Σ ν₀/2τ.
        """
        if not (self.learn_precision or self.learn_variance):
            return of_x.base
        hyper, (mean, variance, *_) = data.hyper.covariates, of_x.clusters
        gap = mean + data.layout.centre - hyper.covariate_mean
        prior_shape = jnp.stack([hyper.covariate_precision_shape, hyper.covariate_variance_shape])
        prior_mean = jnp.stack([hyper.covariate_precision, hyper.covariate_variance])
        shape = prior_shape + count * jnp.stack([1.0, hyper.covariate_df]) / 2
        terms = gap**2 / variance, hyper.covariate_df / variance
        rate = (prior_shape / prior_mean)[:, None]
        rate += jnp.stack([slots.sum_occupied(term, count) for term in terms]) / 2
        places = padding.places(data.layout.real_numeric, 2)
        drawn = random.gamma(key, jnp.broadcast_to(shape[:, None], rate.shape), places) / rate
        return BaseMeasure(
            drawn[0] if self.learn_precision else of_x.base.precision,
            drawn[1] if self.learn_variance else of_x.base.variance,
        )

    def record(self, of_x: Covariates) -> belief.CovariatesRecord:
        return belief.CovariatesRecord(of_x.clusters.sums, *of_x.base)
