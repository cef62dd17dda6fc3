"""Conjugate updates of the covariate model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from dpm_shrink.models.covariates import independent as belief
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import products, sum_occupied, take, vmap_occupied
from dpm_shrink.samplers.parts import CovariateKernel
from dpm_shrink.samplers.state import Data, State, Working

from . import imputation


class Parameters(NamedTuple):
    mean: Array  # relative to the layout's centre
    variance: Array
    log_levels: Array
    sums: Array  # of the cluster's summands, kept for prediction


class BaseMeasure(NamedTuple):
    precision: Array  # n₀ of each column
    variance: Array  # s₀²


def _density_terms(data: Data, mean: Array, variance: Array, log_levels: Array) -> tuple[Any, Any]:
    """A column that only pads has density 1 at 0, where all its values are."""
    real = data.layout.real_numeric
    mean, variance = padding.only(real, mean), padding.only(real, variance, 0.5 / np.pi)
    return belief.log_density_terms(mean, variance, log_levels, jnp)


@dataclass(frozen=True)
class IndependentCovariatesKernel(belief.IndependentCovariates, CovariateKernel):
    modelled = True

    def start(self, data: Data, capacity: int) -> tuple[Any, Any]:
        q, levels = len(data.layout.numeric), len(data.layout.same_variable)
        shapes = (capacity, q), (capacity, levels), (capacity, 2 * q + levels)
        local: Any = np.zeros(shapes[0]), np.ones(shapes[0]), *map(np.zeros, shapes[1:])
        starts = data.hyper.covariate_precision, data.hyper.covariate_variance
        shared: Any = (np.full(q, value) for value in starts)
        return Parameters(*local), BaseMeasure(*shared)

    def _posterior(self, data: Data, shared: Any, size: Array, sums: Array) -> belief.Conjugate:
        if data.heat is not None:
            size, sums = data.heat * size, data.heat * sums
        return belief.conjugate(
            data.hyper, data.layout, shared.precision, shared.variance, size, sums
        )

    def draw(self, key: random.Key, data: Data, shared: Any, size: Array, sums: Array) -> Any:
        gamma_key, mean_key = random.split(key)
        found = self._posterior(data, shared, size, sums)
        q = len(found.mean)
        shapes = jnp.append(jnp.full(q, found.df / 2), found.levels)
        places = padding.places_after(data.layout.real_numeric, len(found.levels))
        log_gammas = random.log_gamma(gamma_key, shapes, places)
        variance = found.squares / 2 * jnp.exp(-log_gammas[:q])
        mean = found.mean + jnp.sqrt(variance / found.precision) * random.normal(mean_key, (q,))
        log_totals = jnp.log(data.layout.same_variable @ jnp.exp(log_gammas[q:]))
        log_levels = padding.only(data.layout.real_levels, log_gammas[q:] - log_totals)
        return Parameters(mean, variance, log_levels, sums)

    def log_likelihood(self, data: Data, local: Any) -> Array:
        slopes, constant = _density_terms(data, local.mean, local.variance, local.log_levels)
        found = products(data.summands, slopes) + constant
        return found if data.heat is None else data.heat * found

    def log_total(self, data: Data, state: State) -> Array:
        own = state.x_local
        terms = _density_terms(data, own.mean, own.variance, own.log_levels)
        slopes, constant = take(terms, state.labels)
        return jnp.sum(jnp.sum(data.summands * slopes, axis=1) + constant, where=data.real)

    def log_marginal(self, data: Data, shared: Any, size: Array, sums: Array) -> Array:
        """Less its value for no rows, this is the log marginal up to a multiple of the size."""
        found = self._posterior(data, shared, size, sums)
        numeric = found.df * jnp.log(found.squares) + jnp.log(found.precision)
        totals, levels = data.layout.same_variable @ found.levels, data.layout.same_variable.sum(1)
        categorical = gammaln(found.levels) - gammaln(totals) / levels
        real = data.layout.real_numeric
        constant = padding.count(real, len(numeric)) * gammaln(found.df / 2)
        return constant - padding.only(real, numeric).sum() / 2 + categorical.sum()

    def plug_in(self, data: Data, shared: Any, size: Array, sums: Array) -> tuple[Array, Array]:
        found = self._posterior(data, shared, size, sums)
        log_levels = jnp.log(found.levels / (data.layout.same_variable @ found.levels))
        return _density_terms(data, found.mean, found.squares / found.df, log_levels)

    def impute(
        self, key: random.Key, data: Data, state: State, working: Working, noise: Array
    ) -> State:
        return state._replace(design=imputation.impute(key, data, state, working, noise))

    def propose(self, key: random.Key, data: Data, state: State) -> Array:
        """The conditional given a response that says nothing."""
        silent = Working(jnp.zeros_like(data.y), jnp.full_like(data.y, 1e-200))
        return imputation.impute(key, data, state, silent, jnp.ones(state.capacity))

    def update(self, key: random.Key, data: Data, state: State) -> State:
        cluster_key, base_key = random.split(key)

        def one(slot: Array) -> Parameters:
            member = (state.labels == slot).astype(float)
            own = random.fold(cluster_key, slot)
            return self.draw(own, data, state.x_shared, member.sum(), member @ data.summands)

        state = state._replace(x_local=vmap_occupied(one, state.count, state.capacity))
        return state._replace(x_shared=self._update_base(base_key, data, state))

    def _update_base(self, key: random.Key, data: Data, state: State) -> BaseMeasure:
        if not (self.learn_precision or self.learn_variance):
            return state.x_shared
        hyper, count, (mean, variance, *_) = data.hyper, state.count, state.x_local
        gap = mean + data.layout.centre - hyper.covariate_mean
        prior_shape = jnp.stack([hyper.covariate_precision_shape, hyper.covariate_variance_shape])
        prior_mean = jnp.stack([hyper.covariate_precision, hyper.covariate_variance])
        shape = prior_shape + count * jnp.stack([1.0, hyper.covariate_df]) / 2
        terms = gap**2 / variance, hyper.covariate_df / variance
        rate = (prior_shape / prior_mean)[:, None]
        rate += jnp.stack([sum_occupied(term, count) for term in terms]) / 2
        places = padding.places(data.layout.real_numeric, 2)
        drawn = random.gamma(key, jnp.broadcast_to(shape[:, None], rate.shape), places) / rate
        return BaseMeasure(
            drawn[0] if self.learn_precision else state.x_shared.precision,
            drawn[1] if self.learn_variance else state.x_shared.variance,
        )

    def record(self, state: State) -> tuple[dict[str, Array], dict[str, Array]]:
        base = state.x_shared
        per_draw = {"x_precision": base.precision, "x_variance_scale": base.variance}
        return {"x_sums": state.x_local.sums}, per_draw
