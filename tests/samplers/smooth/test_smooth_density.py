"""The smooth sampler's log density, against the NumPyro program's and against closed forms."""

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density as program_density
from scipy.special import softmax
from scipy.stats import halfcauchy, multivariate_normal, norm
from smooth_cases import ROWS, arranged, prior_trace, state_at

from dpm_shrink.engine.chains import stored
from dpm_shrink.engine.smooth.stored import named
from dpm_shrink.models.terms.subjects import covariance_root
from dpm_shrink.problem.program import bound_program
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.likelihood import pointwise
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.smooth.density import by_unit, filled, joint, log_density, log_likelihood
from dpm_shrink.samplers.smooth.record import record
from dpm_shrink.samplers.smooth.sweep import update_fills

pytestmark = pytest.mark.usefixtures("x64")

OTHERS = "one three censored-student two-part binary betabinomial negbinomial gamma ordinal wide"
WITHOUT_SUBJECTS = ["two", "weighted", "censored"]
WITHOUT_SUBJECTS += [pytest.param(name, marks=pytest.mark.long) for name in OTHERS.split()]


def drawn(own, seed):
    """Latent sites from the prior, the same as a state, and the Jacobian."""

    @jax.jit
    def draw(key):
        trace = prior_trace(own, key)
        latent = (site for site in trace.values() if site["type"] == "sample")
        values = {site["name"]: site["value"] for site in latent}
        return {k: v for k, v in values.items() if k != "y"}, *state_at(own, trace, own.data)

    return draw(jax.random.key(seed))


def log_prior_of_blocks(blocks, state):
    """By SciPy, with the scales in units of their priors' as the program has them."""
    scales, live = np.asarray(state.scales), blocks.live > 0
    sds = np.where(blocks.scaled, (scales**-2 + blocks.slab**-2) ** -0.5, blocks.scale)
    sds = sds[blocks.of_coordinate]
    of_coefficients = norm.logpdf(state.position, 0, sds)[live & np.isfinite(sds)]
    return of_coefficients.sum() + halfcauchy.logpdf(scales / blocks.scale)[blocks.scaled].sum()


@pytest.mark.parametrize("name", WITHOUT_SUBJECTS)
def test_it_is_the_programs_and_that_of_the_stored_draws(name):
    own = arranged(name)
    values, state, jacobian = drawn(own, 1)
    values.pop("label", None)  # which a program with weights has summed out already
    program = bound_program(own.problem, sum_out_labels=True)
    expected = jax.jit(lambda values: program_density(program, (), {}, values)[0])(values)
    found, likelihood, kept = jax.jit(
        lambda data, state: (
            log_density(own.model, data, state.position),
            log_likelihood(own.model, data, state),
            record(random.key(0), own.model, data, state),
        )
    )(own.data, state)
    assert found + log_prior_of_blocks(own.blocks, state) == pytest.approx(expected + jacobian)

    records = named(own, {name: np.asarray(values)[None] for name, values in kept.items()})
    total = pointwise(Posterior(own.problem, [stored(own.problem, records, 0, 1)])).sum()
    data, unit = own.data, np.log(own.problem.scaling.y_scale)
    dense = data.unit_weights * (data.y != data.row_data.point)
    dense *= 1 if data.row_data.censored is None else data.row_data.censored == 0
    assert total + unit * dense.sum() == pytest.approx(float(likelihood))


@pytest.mark.long
def test_under_normal_noise_the_effects_are_summed_out():
    own = arranged("normal-slopes")
    state, data = drawn(own, 2)[1], own.data
    found = joint(own.model, data, state.position)
    moved = state.position.at[own.sections["effects"]].add(1.0)
    np.testing.assert_allclose(joint(own.model, data, moved).log_joint, found.log_joint)

    root = covariance_root(*found.scalars.covariances["mean"], np)
    root = np.array([[*row, *[0.0] * (len(root) - len(row))] for row in root])
    columns, of_row = data.effects.columns, data.row_data.subjects.of_row
    added = sum(z * u[:, of_row] for z, u in zip(columns, found.effects["mean"], strict=True))
    noise = own.model.response.scaled(found.linear, found.given)["noise"]
    expected = np.empty((2, own.units))
    for k, subject in np.ndindex(expected.shape):
        rows = np.flatnonzero(of_row[:ROWS] == subject)
        loadings = columns[:, rows].T @ root
        covariance = loadings @ loadings.T + np.diag(noise[k, rows])
        mean = (found.linear - added)[k, rows]
        expected[k, subject] = multivariate_normal(mean, covariance).logpdf(data.y[rows])
    weights = np.exp(found.log_joint[:, : own.units] - expected)
    np.testing.assert_allclose(weights.sum(axis=0), 1.0)


def test_a_rows_fills_are_drawn_in_proportion_to_its_likelihood():
    own, sweeps = arranged("gaps"), 20_000
    data, count = jax.tree.map(jax.numpy.asarray, own.data), own.data.fills.shape[1]
    state = drawn(own, 3)[1]._replace(fill=np.zeros(len(data.y), np.int32))
    state = state._replace(position=state.position.at[1:3].set(1.5))  # so that the cell matters

    def step(state, number):
        state = update_fills(random.hashed(random.key(0), number), own.model, data, state)[0]
        return state, state.fill[0]

    def given_fill(fill):
        at = filled(data, fill + state.fill)
        return by_unit(joint(own.model, at, state.position).log_joint)[0]

    found = np.bincount(jax.lax.scan(step, state, np.arange(sweeps))[1], minlength=count) / sweeps
    expected = softmax(jax.lax.map(given_fill, np.arange(count, dtype=np.int32)))
    error = (3 * expected / sweeps) ** 0.5  # three sweeps to an independent draw
    assert (abs(found - expected) < 4.5 * error).all()
    assert (abs(1 / count - expected) > 10 * error).any()  # so that ignoring y would fail
