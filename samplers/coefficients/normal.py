"""The hierarchical normal's mean η and covariance Σ, both conjugate."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from dpm_shrink.models.axes import COLUMN
from dpm_shrink.models.coefficients.normal import Normal, NormalHyper
from dpm_shrink.samplers.core.parts import CoefficientKernel
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.core.steps import NO_INFO, Info
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.slots import sum_occupied
from dpm_shrink.samplers.regression.gaussian import cholesky_plus_identity


class Population(NamedTuple):
    mean: Annotated[Array, COLUMN]  # η
    root: Annotated[Array, COLUMN, COLUMN]  # Σ = root @ root.T


class NormalKernel(Normal, CoefficientKernel):
    collapse_rate = 0.25
    whitens = True

    def start(self, capacity: int, p: int) -> tuple[Any, Any]:
        shared: Any = (np.zeros(p + 1), np.eye(p + 1))
        return None, Population(*shared)

    def variances(self, hyper: NormalHyper, local: Any, shared: Population) -> Array:
        return jnp.ones(len(shared.mean) - 1)

    def intercept_variance(self, hyper: NormalHyper) -> Array:
        return jnp.ones(())

    def whiten(self, shared: Population, design: Array, target: Array) -> tuple[Array, Array]:
        return design @ shared.root, target - design @ shared.mean

    def unwhiten(self, shared: Population, coef: Array) -> Array:
        return shared.mean + coef @ shared.root.T

    def whitened(self, shared: Population, coef: Array) -> Array:
        return jnp.linalg.solve(shared.root, (coef - shared.mean).T).T

    def update(
        self, key: random.Key, hyper: Any, fit: Regressions, standardised: Array, count: Array
    ) -> tuple[Regressions, Info]:
        mean_key, root_key = random.split(key)
        mean = _draw_mean(mean_key, hyper, fit, count)
        gaps = jnp.where(jnp.arange(len(fit.coef))[:, None] < count, fit.coef - mean, 0.0)
        gaps = padding.only(padding.with_intercept(hyper.real_slopes), gaps)
        root = _draw_root(root_key, hyper, gaps, count)
        return fit._replace(shared=Population(mean, root)), NO_INFO


def _draw_mean(key: random.Key, hyper: NormalHyper, fit: Regressions, count: Array) -> Array:
    """(1 + p,) η, from N(0, cI) times N(the K clusters' average; η, Σ/K).

    It is a prior draw, corrected by that average less a simulated one.
    """
    root = fit.shared.root / jnp.sqrt(count.astype(float))
    places = padding.places(padding.with_intercept(hyper.real_slopes), 2)
    prior, error = random.normal(key, (2, len(root)), places)
    prior *= jnp.sqrt(hyper.normal_mean_variance)
    gap = sum_occupied(fit.coef, count) / count - prior - root @ error
    factor = cholesky_plus_identity(root @ root.T / hyper.normal_mean_variance)
    return prior + cho_solve((factor, True), gap)


def _draw_root(key: random.Key, hyper: NormalHyper, gaps: Array, count: Array) -> Array:
    """A square root of Σ ~ inverse Wishart(p + 1 + e + K, sI + gapsᵀgaps), by Bartlett's method.

    `gaps` is (slots, 1 + p): the K clusters' coefficients less η, and 0 in empty slots.
    """
    diagonal_key, lower_key = random.split(key)
    size, real = gaps.shape[1], padding.with_intercept(hyper.real_slopes)
    df = padding.count(real, size) + hyper.normal_extra_df + count - jnp.arange(size)
    df = padding.only(real, df, 10.0)
    bartlett = jnp.tril(random.normal(lower_key, (size, size), padding.places(real, size)), -1)
    bartlett = padding.only(real, bartlett.T).T
    bartlett += jnp.diag(jnp.sqrt(2 * random.gamma(diagonal_key, df / 2)))
    scale = cholesky_plus_identity(gaps.T @ gaps / hyper.normal_scale)
    return jnp.sqrt(hyper.normal_scale) * solve_triangular(bartlett, scale.T, lower=True).T
