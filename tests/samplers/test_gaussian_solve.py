"""Both forms of the Gaussian solve against the gradient and Hessian of the program's density."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import build
from numpyro import handlers
from replicates import departures, keys

from dpm_shrink.samplers.numerics import slots
from dpm_shrink.samplers.regression import gaussian, regressions
from dpm_shrink.samplers.regression.prior import RegressionPrior, starting_regressions

pytestmark = pytest.mark.usefixtures("x64")
P, PADDED, SKIPPED, NOISE, GLOBAL = 40, 150, 3, 0.7, 0.4
BUCKETS = gaussian.row_buckets(PADDED, P + 1)
SIZES = [1, 20, max(BUCKETS), max(BUCKETS) + 1, 140]  # in the rows, then in the columns

_rng = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(PADDED), _rng.normal(0.5, 1, (PADDED, P))])
Y = 1 + DESIGN[:, 1] - 2 * DESIGN[:, 2] + _rng.normal(size=PADDED)
LOCAL = abs(_rng.standard_cauchy(P))
ORDER = _rng.permutation(PADDED).astype(np.int32)


@cache
def linear():
    return build("hs-linear", P)


def rows(size):
    arrays = map(jnp.asarray, (DESIGN, Y, np.ones(PADDED), ORDER))
    return gaussian.Rows(*arrays, jnp.int32(SKIPPED), jnp.int32(size))


def _program(coef, size, noise, overall):
    """log p(coef, y of the chosen rows | scales)."""
    own = linear()
    values = {"intercept": coef[:1], "slopes": coef[None, 1:], "label": np.zeros(PADDED, int)}
    values |= {"global_scale": jnp.full(1, overall), "local_scale": LOCAL[None]}
    values |= {"noise_excess": noise, "noise_scale": 1.0}
    program = handlers.trace(handlers.substitute(own.model, values))
    trace = program.get_trace(own.records, own.layout, DESIGN[ORDER], Y[ORDER], 1)
    terms = {
        name: trace[name]["fn"].log_prob(trace[name]["value"])
        for name in ("intercept", "slopes", "y")
    }
    place = jnp.arange(PADDED) - SKIPPED
    return terms["intercept"] + terms["slopes"] + terms["y"] @ ((place >= 0) & (place < size))


@jax.jit
def _expansion(*given):
    at = jnp.zeros(P + 1), *given
    return *jax.value_and_grad(_program)(*at), -jax.hessian(_program)(*at)


def posterior(size, noise=NOISE, overall=GLOBAL):
    """Mean, precision and log evidence. The density is quadratic, so Laplace's method is exact."""
    value, gradient, precision = map(np.asarray, _expansion(size, noise, overall))
    mean = np.linalg.solve(precision, gradient)
    return (
        mean,
        precision,
        value + (gradient @ mean - np.linalg.slogdet(precision / 2 / np.pi)[1]) / 2,
    )


@jax.jit
def _draws(keys, size):
    model, hyper = linear().model, linear().records
    fit = starting_regressions(model.coefficients, 1, P, NOISE)
    local = fit.local._replace(overall=np.full(1, GLOBAL**2), each=LOCAL[None] ** 2)
    fit = jax.tree.map(jnp.asarray, fit._replace(local=local))
    sets = gaussian.RowSets(lambda slot: rows(size), size[None], jnp.int32(1), BUCKETS)
    prior = RegressionPrior(
        model.coefficients, hyper.coefficients, model.response.noise, hyper.noise
    )
    given = prior, fit, sets
    fit = jax.lax.map(lambda key: regressions.draw_coefficients(key, *given)[0], keys)
    return fit.coef[:, 0], fit.expected[0, 0]


@pytest.mark.parametrize("size", SIZES)
def test_coefficients(size):
    mean, precision, _ = posterior(size)
    coef, expected = map(np.asarray, _draws(keys(np.random.default_rng(size), 3000), size))
    np.testing.assert_allclose(expected, mean, atol=1e-8)
    white = (coef - mean) @ np.linalg.cholesky(precision)
    terms = {"length": (white**2).mean(1) - 1} | {f"mean {i}": white[:, i] for i in range(P + 1)}
    for i, j in zip(*np.triu_indices(P + 1), strict=True):
        terms[f"covariance {i}, {j}"] = white[:, i] * white[:, j] - (i == j)
    assert not departures(terms)


@pytest.mark.parametrize("form", [lambda same: same, slots.batched], ids=["plain", "batched"])
def test_evidence(form):
    overall, intercept = np.array([0.01, GLOBAL, 3.0]), linear().hyper.intercept_variance
    evidence = jax.jit(form(partial(gaussian.evidence, buckets=BUCKETS)))
    for size in SIZES:
        found = evidence(rows(size), np.outer(overall, LOCAL) ** 2)
        for noise in (0.2, 3.0):
            ours = found.log_likelihood(size, noise, intercept) - size / 2 * np.log(2 * np.pi)
            exact = [posterior(size, noise, value)[2] for value in overall]
            np.testing.assert_allclose(ours, exact, rtol=1e-8)


def test_a_gram_built_by_halves_has_the_same_factor():
    rng = np.random.default_rng(1)
    design, variances = rng.normal(size=(41, 300)), rng.exponential(size=(2, 300))
    assert design.size > gaussian.WORTH_HALVING
    for gram, own in zip(gaussian._row_grams(design, variances), variances, strict=True):
        expected = np.linalg.cholesky(np.eye(41) + design * own @ design.T)
        np.testing.assert_allclose(gaussian.cholesky_plus_identity(gram), expected, atol=1e-10)


@pytest.mark.parametrize("slope", [1e3, 1e6, 1e9, 1e11])
@pytest.mark.parametrize("level", [0, 1])
def test_evidence_keeps_a_residual_that_is_tiny_beside_the_target(slope, level):
    rng = np.random.default_rng(0)
    design, noise = np.column_stack([np.ones(50), rng.normal(size=(50, 2))]), rng.normal(size=50)
    coef, variance = slope * np.array([level, 1, -2]), slope**2
    own = gaussian.Rows(design, design @ coef + noise, np.ones(50), np.arange(50), 0, 50)
    found = jax.jit(partial(gaussian.evidence, buckets=[]))(own, np.full((1, 2), variance))
    # The prior is so wide that least squares on the noise alone gives the minimum.
    squares = np.linalg.lstsq(design, noise)[1][0] + coef @ coef / variance
    log_det = np.linalg.slogdet(np.eye(3) + variance * design.T @ design)[1]
    ours = found.log_likelihood(50, 1.0, variance)
    np.testing.assert_allclose(ours, -(squares + log_det) / 2, atol=0.01)


@pytest.mark.parametrize("buckets", [[], [28]])
def test_evidence_of_one_row_with_tiny_noise(buckets):
    own = gaussian.Rows(np.array([[1.0, 0.3]]), np.array([1.7]), np.ones(1), np.arange(1), 0, 1)
    variances, noise = np.array([0.7, 1e10, 1e20]), 1e-20
    found = jax.jit(partial(gaussian.evidence, buckets=buckets))(own, variances[:, None])
    total = 2 + noise * (1 + 0.3**2 * variances)
    exact = -(np.log(total) + 1.7**2 / total) / 2
    np.testing.assert_allclose(found.log_likelihood(1, noise, 2.0), exact, rtol=1e-6)
