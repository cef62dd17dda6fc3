"""Covariates that are independent within a cluster."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import DETAIL, NUMERIC, SLOT, STATISTIC
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CovariateModel
from dpm_shrink.models.stored import Labelled, Sites, Stored


class CovariatesHyper(NamedTuple):
    covariate_mean: Array
    covariate_precision: Array
    covariate_precision_shape: Array
    covariate_df: Array
    covariate_variance: Array
    covariate_variance_shape: Array
    category_concentration: Array


class CovariatesRecord(NamedTuple):
    x_sums: Annotated[Any, SLOT, STATISTIC, DETAIL]
    x_precision: Annotated[Any, NUMERIC, DETAIL]  # n₀
    x_variance_scale: Annotated[Any, NUMERIC, DETAIL]  # s₀²


class Conjugate(NamedTuple):
    """A cluster's covariate posterior: τ ~ IG(df/2, squares/2), m ~ N(mean, τ/precision)."""

    mean: Any  # relative to the layout's centre
    precision: Any
    df: Any
    squares: Any
    levels: Any  # Dirichlet parameters


def conjugate(
    hyper: CovariatesHyper, layout: Layout, precision: Any, variance: Any, size: Any, sums: Any
) -> Conjugate:
    """The posterior given n₀, s₀² and the sums of `size` rows. Takes NumPy or JAX arrays.

    `precision` and `variance` are (..., q) and `sums` is (..., statistics). `size` broadcasts
    against them.
    """
    values, squares, levels = layout.split(sums)
    prior_mean = hyper.covariate_mean - layout.centre
    mean = (values + precision * prior_mean) / (precision + size)
    spread = squares - 2 * mean * values + size * mean**2 + precision * (mean - prior_mean) ** 2
    return Conjugate(
        mean=mean,
        precision=precision + size,
        df=hyper.covariate_df + size,
        squares=hyper.covariate_df * variance + abs(spread),  # only rounding makes it negative
        levels=hyper.category_concentration + levels,
    )


def log_density_terms(mean: Any, variance: Any, log_levels: Any, xp: Any) -> tuple[Any, Any]:
    """(slopes, constant) such that log p(x) = statistics(x) @ slopes + constant.

    They are (..., statistics) and (...), from (..., q) `mean` and `variance` and (..., levels)
    `log_levels`.
    """
    slopes = xp.concatenate([mean / variance, -0.5 / variance, log_levels], axis=-1)
    return slopes, -0.5 * xp.sum(mean**2 / variance + xp.log(2 * xp.pi * variance), axis=-1)


def learnt(name: str, mean: Array, shape: Array, columns: int) -> Array:
    """Sample (columns,) gamma variables with this scalar `shape` and (columns,) `mean`."""
    prior = dist.Gamma(shape, shape / mean).expand((columns,)).to_event(1)
    return jnp.asarray(numpyro.sample(name, prior))


@dataclass(frozen=True)
class IndependentCovariates(CovariateModel):
    """Independent columns: normal with normal-inverse-gamma priors, or categorical with Dirichlet.

    A value recorded to a resolution h has its log density averaged over the interval it stands
    for, which multiplies the density by exp(-h²/(24τ)) and stops τ collapsing onto ties.
    """

    Hyper, Record = CovariatesHyper, CovariatesRecord
    modelled = True

    learn_precision: bool = False
    learn_variance: bool = False

    def log_densities(
        self, hyper: CovariatesHyper, layout: Layout, statistics: Array, components: int
    ) -> Array:
        q, levels = len(layout.numeric), len(layout.same_variable)
        n0, s0 = jnp.full(q, hyper.covariate_precision), jnp.full(q, hyper.covariate_variance)
        if self.learn_precision:
            n0 = learnt("x_precision", n0, hyper.covariate_precision_shape, q)
        if self.learn_variance:
            s0 = learnt("x_variance_scale", s0, hyper.covariate_variance_shape, q)
        spread: Any = dist.InverseGamma(hyper.covariate_df / 2, hyper.covariate_df * s0 / 2)
        if q == 0:  # the site is empty, and NumPyro's inverse gamma fails on that
            spread = dist.Exponential()
        variance = numpyro.sample("x_variance", spread.expand((components, q)).to_event(2))
        location = dist.Normal(hyper.covariate_mean, jnp.sqrt(variance / n0))
        mean = numpyro.sample("x_mean", location.to_event(2))
        # Gammas normalised within a variable are its Dirichlet, whatever its number of levels.
        level = dist.Gamma(hyper.category_concentration).expand((components, levels))
        mass = jnp.asarray(numpyro.sample("x_level_mass", level.to_event(2)))
        log_levels = jnp.log(mass) - jnp.log(mass @ layout.same_variable)
        slopes, constant = log_density_terms(mean - layout.centre, variance, log_levels, jnp)
        return statistics @ slopes.T + constant

    def starting_sites(self, hyper: CovariatesHyper, layout: Layout, draw: Stored) -> Sites:
        n0, s0, size = draw["x_precision"], draw["x_variance_scale"], draw["size"][:, None]
        found = conjugate(hyper, layout, n0, s0, size, draw["x_sums"])
        base = {"x_precision": n0, "x_variance_scale": s0}
        numeric = {"x_mean": found.mean + layout.centre, "x_variance": found.squares / found.df}
        return base | numeric | {"x_level_mass": found.levels / size}

    def site_widths(self, hyper: Any, layout: Layout, sites: Sites, sizes: np.ndarray) -> Sites:
        size, mass = sizes[:, None], sites["x_level_mass"][0]
        return {
            "x_mean": np.sqrt(sites["x_variance"][0] / size),
            "x_variance": np.sqrt(2 / size),
            "x_level_mass": (1 + size * mass / (mass @ layout.same_variable)) ** -0.5,
        }

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Any:
        ones = np.ones((len(labelled.sums), len(layout.numeric)))
        precision = sites.get("x_precision", hyper.covariate_precision * ones)
        variance = sites.get("x_variance_scale", hyper.covariate_variance * ones)
        return CovariatesRecord(labelled.sums, precision, variance)
