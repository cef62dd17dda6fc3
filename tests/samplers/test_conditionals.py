"""Each block's kernel, with the rest held fixed, against the program's log density."""

from dataclasses import dataclass, replace

import density
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import simulator
from cases import case
from numpyro.infer.util import log_density
from replicates import FALSE_ALARM, departures, jit
from scipy.special import gammaln, softmax
from scipy.stats import poisson

from dpm_shrink.models.coefficients.local_scale import LocalScale
from dpm_shrink.samplers.coefficients.horseshoe import HorseshoeKernel
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.parts import ResponseInputs
from dpm_shrink.samplers.core.state import Working
from dpm_shrink.samplers.core.steps import Current, Moves
from dpm_shrink.samplers.covariates import missing
from dpm_shrink.samplers.numerics.slots import sizes
from dpm_shrink.samplers.regression import clusters
from dpm_shrink.samplers.regression.prior import RegressionPrior

pytestmark = pytest.mark.usefixtures("x64")


def gaussian(data):
    return Working(data.y, jnp.ones_like(data.y))


def regression(key, model, data, state):
    return clusters.update(key, model, Current(data, state, gaussian(data)), Moves())[0].state


def scales(key, model, data, state):
    """The prior's own update, given the slopes."""
    fit, prior = state.regressions, RegressionPrior.of_clusters(model, data)
    standardised = (fit.coef / prior.sds(fit))[:, 1:]
    fit, _ = model.coefficients.update(key, prior.hyper, fit, standardised, state.count)
    return state._replace(regressions=fit)


def noise(key, model, data, state):
    residual = jnp.where(data.real, data.y - likelihood.cluster_lines(data, state), 0)
    squares = jnp.zeros(state.capacity).at[state.labels].add(residual**2)
    sums = jnp.column_stack([sizes(state.labels, state.capacity), squares])
    fit = model.response.noise.update(key, data.hyper.noise, state.regressions, sums, state.count)
    return state._replace(regressions=fit)


def parameters(key, model, data, state):
    """Of a defined family."""
    given, linear = (
        likelihood.row_parameters(model, data, state),
        likelihood.linear_predictor(data, state),
    )
    own, _ = model.response.working(ResponseInputs(key, data, linear, given), state.response)
    return state._replace(response=own)


def covariates(key, model, data, state):
    return state._replace(covariates=model.covariates.update(key, data, state))


def weights(key, model, data, state):
    return state._replace(weights=model.weights.update(key, data, state)[0])


def imputation(key, model, data, state):
    return missing.impute(key, model, Current(data, state, gaussian(data)), Moves())[0].state


BLOCKS = [
    ("hs-mixed", regression, "noise_excess noise_scale global_scale local_scale intercept"),
    ("shared", regression, "noise_excess noise_scale global_scale feature_scale local_scale"),
    ("normal", regression, "noise_excess noise_scale normal_mean normal_precision coefficients"),
    ("ng", scales, "ng_lambda ng_rate ng_psi"),
    ("ng", noise, "noise_excess"),
    ("ordinal", scales, "local_scale"),
    ("ordinal", parameters, "gaps"),
    ("heavy", parameters, "scale"),
    ("spike-and-slab", scales, "slab_chance local_variance"),
    ("hs-binary", scales, "local_scale"),
    ("shared-binary", scales, "feature_scale local_scale"),
    ("hs-mixed", covariates, "x_mean x_variance x_level_mass x_precision x_variance_scale"),
    ("gated", weights, "gate_intercept gate_global_scale gate_feature_scale gate_local_scale"),
]


@pytest.mark.parametrize(
    ("name", "kernel", "sites"), BLOCKS, ids=[f"{b[0]}-{b[1].__name__}" for b in BLOCKS]
)
def test_block(name, kernel, sites):
    found = density.compare(case(name).but(rounding=0.1), kernel, sites.split())
    assert not found, found


@pytest.mark.parametrize("discount", [0.0, 0.6])
def test_alpha_given_the_partition(discount):
    """The sticks integrate out of the program as Pitman's formula, which leaves a quadrature."""
    own = case("hs-paper").but(discount=discount)
    alpha = density.iterate(np.random.default_rng(5), own, weights)["alpha"]
    grid = np.exp(np.linspace(-10, 4, 2001))
    log_p = own.hyper.alpha_shape * np.log(grid) - own.hyper.alpha_rate * grid
    log_p += sum(np.log(grid + k * discount) for k in range(density.CLUSTERS))
    mass = softmax(log_p + gammaln(grid) - gammaln(grid + own.rows))
    terms = {
        f"near {scale}": density.per_chain(np.exp(-alpha / scale)) - mass @ np.exp(-grid / scale)
        for scale in (0.2, 1, 5)
    }
    assert not departures(terms)


def test_missing_cells():
    own, rng = case("hs-mixed"), np.random.default_rng(6)
    draws = density.iterate(rng, own, imputation)
    design, y = draws["design"], draws["y"][0]
    values = simulator.select(density.sites(rng, own, draws), 0)
    assert (design[:, ~own.missing] == design[0, ~own.missing]).all()

    def program(design):
        arguments = own.records, own.layout, design, y, density.CLUSTERS
        return log_density(own.model, arguments, {}, values)[0]

    numeric = own.missing & np.isin(np.arange(own.p + 1), own.layout.numeric)
    score = np.asarray(jit(jax.vmap(jax.grad(program)))(design))
    terms = density.stein_terms("x", design[:, numeric], score[:, numeric])
    coding, evaluate = simulator.dummies(own.layout), jit(jax.vmap(program))
    for variable in np.unique(own.layout.same_variable, axis=0):
        levels, columns = np.flatnonzero(variable), variable @ coding > 0
        for row in np.flatnonzero(own.missing[:, columns].any(1)):
            cells = np.outer(np.arange(own.rows) == row, columns)
            chances = softmax([evaluate(np.where(cells, coding[k], design)) for k in levels], 0)
            for level, chance in zip(levels, chances, strict=True):
                drawn = design[:, row] @ own.layout.level_map[:, level]
                if chance.sum() > 10:
                    terms[f"level {level} of row {row}"] = density.per_chain(drawn - chance)
                else:  # too rare for a z-score
                    assert drawn.sum() <= poisson.isf(FALSE_ALARM, chance.sum())
    assert not departures(terms)


@dataclass(frozen=True)
class UnhalvedHorseshoe(HorseshoeKernel):
    """Leaves the 2 out of β²/2, as the paper's step for the global scale does."""

    def update(self, key, hyper, fit, standardised, count):
        return super().update(key, hyper, fit, standardised * 2**0.5, count)


def test_a_misprinted_kernel_is_noticed():
    right = case("hs-binary")
    wrong = replace(right.model, coefficients=UnhalvedHorseshoe(regularised=True))
    assert density.compare(right, scales, ["local_scale"], believed=replace(right, model=wrong))


def test_another_local_scale_is_noticed():
    right = case("ordinal")
    prior = replace(right.model.coefficients, local_scale=LocalScale.of("", dist.Gamma(1.0, 0.5)))
    wrong = replace(right, model=replace(right.model, coefficients=prior))
    assert density.compare(right, scales, ["local_scale"], believed=wrong)
