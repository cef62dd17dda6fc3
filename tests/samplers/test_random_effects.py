"""The algebra and the prior of subjects' random effects, against dense matrices."""

import numpy as np
import pytest
import simulator
from cases import case
from density import sites
from numpyro.infer.util import compute_log_probs
from replicates import in_turn, jit
from scipy.stats import halfnorm, multivariate_normal
from states import first, row_arrays_of, to_data, to_state

from dpm_shrink.models.terms.subjects import covariance_root
from dpm_shrink.samplers.core.state import Residuals

pytestmark = pytest.mark.usefixtures("x64")


def covariance(sds, partials):
    rows = covariance_root(sds, np.arctanh(partials), np)
    root = np.array([[*row, *[0.0] * (len(rows) - len(row))] for row in rows])
    return root @ root.T


def covariance_of(draw):
    sds = np.append(draw["subject_sd"], draw["subject_slope_sd"])
    return covariance(sds, draw["subject_partial_correlations"])


def test_the_programs_prior_is_normal_with_uniform_correlations():
    own, rng = case("trajectories"), np.random.default_rng(0)
    draws, constants = simulator.joint(rng, own, 4), []

    def program(values, y, row_data):
        arguments = own.records, own.layout, draws["design"][0], y, draws["coef"].shape[1]
        found = compute_log_probs(own.model, arguments, {"row_data": row_data}, values)[0]
        return sum(each for name, each in found.items() if name.startswith("subject"))

    values = sites(rng, own, draws) | {"label": draws["label"][:, :3]}
    densities = in_turn(program, values, draws["y"], row_arrays_of(own, draws))
    for i, density in enumerate(np.asarray(densities)):
        draw = simulator.select(draws, i)
        effects = np.column_stack([draw["subject_intercepts"], draw["subject_slopes"]])
        sds = np.append(draw["subject_sd"], draw["subject_slope_sd"])
        expected = multivariate_normal(cov=covariance_of(draw)).logpdf(effects).sum()
        expected += halfnorm(scale=own.hyper.subject_scale).logpdf(sds).sum()
        # The Jacobian from the partial correlations to the correlations.
        expected += np.log(1 - draw["subject_partial_correlations"][:2] ** 2).sum() / 2
        constants.append(density - expected)
    # Correlation matrices of size 3 fill a volume of π²/2.
    np.testing.assert_allclose(constants, -np.log(np.pi**2 / 2))


def test_summing_the_effects_out_is_the_dense_regression():
    own, rng = case("trajectories"), np.random.default_rng(1)
    draws, kernel, n = simulator.joint(rng, own, 1), own.term("subjects"), own.rows
    data, effects = first(to_data(own, draws)), first(to_state(own, draws)).terms["mean"]
    effects, precision = effects["subjects"], np.append(rng.gamma(2, size=n), 0)
    columns = rng.normal(size=(2, n + 1))
    Z, together = draws["design"][0, :, :3], own.of_row[:, None] == own.of_row
    shared = together * (Z @ covariance_of(simulator.select(draws, 0)) @ Z.T)
    inverse = np.linalg.inv(shared + np.diag(1 / precision[:n]))
    gram = columns[:, :n] @ inverse @ columns[:, :n].T

    @jit
    def routes(data, effects, precision, columns):
        rest = Residuals(columns[0], precision, None)
        standard = kernel.standardised(data, effects, rest)
        return (
            kernel.decorrelated(data, effects, precision, columns),
            kernel.sweeper(data, effects, precision)(columns),
            kernel.restored(data, effects, rest, standard).slopes,
        )

    (white, log_det), swept, slopes = routes(data, effects, precision, columns)
    np.testing.assert_allclose(white * precision @ white.T, gram)
    np.testing.assert_allclose(swept * precision @ columns.T, gram)
    np.testing.assert_allclose(log_det, np.log(precision[:n]).sum() - np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(slopes, effects.slopes, atol=1e-10)
