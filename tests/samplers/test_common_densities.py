"""What the moves on common terms and groups take for the likelihood, against other routes to it."""

import numpy as np
import pytest
import simulator
from cases import case
from density import sites
from numpyro.infer.util import compute_log_probs
from replicates import in_turn, jit
from simulated_families import family_name
from states import first, row_arrays_of, to_data, to_state

from dpm_shrink.samplers.core.likelihood import completed, row_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "name",
    [
        *(
            "poisson",
            "negbinomial",
            "binomial",
            "betabinomial",
            "censored",
            "censored-normal",
            "weighted",
        ),
        *("skewt-censored", "two-part", "two-part-process", "inflated-trees"),
        *("heavy-censored", "gamma", "beta", "ordinal"),
    ],
)
def test_every_route_to_the_density_of_y_agrees_with_scipy(name):
    own, rng = case(name), np.random.default_rng(12)
    draws, model = simulator.joint(rng, own, 30), own.model
    row_data, y = row_arrays_of(own, draws), draws["y"]
    weights = 1.0 if row_data.weights is None else row_data.weights
    expected = weights * simulator.log_densities(own, draws, y)
    # A skew-t's tails come from a quadrature, and JAX's log beta function is rough.
    tolerances = {"skewt-censored": (1e-3, 1e-6), "betabinomial": (0, 1e-5)}.get(name, (1e-6, 1e-8))

    def program(values, design, y, row_data):
        arguments = own.records, own.layout, design, y, draws["coef"].shape[1]
        trace = compute_log_probs(
            model, arguments, {"row_data": row_data}, values, sum_log_prob=False
        )[0]
        return trace["y"] + trace.get("censored", 0.0)

    values = sites(rng, own, draws)
    values["label"] = draws["label"][:, np.unique(own.of_row, return_index=True)[1]]
    if own.layout.smooth is None:
        found = in_turn(program, values, draws["design"], y, row_data)
    else:  # whose functions are evaluated in NumPy, so one table is taken
        values_0, y_0, row_data_0 = first((values, y, row_data))
        at_design = jit(
            lambda values, y, row_data: program(values, draws["design"][0], y, row_data)
        )
        found = [at_design(values_0, y_0, row_data_0)]
    np.testing.assert_allclose(found, expected[: len(found)], *tolerances)

    noise = simulator.of_rows(simulator.noise(own.hyper, draws) + 0 * y[:, :1], draws["label"])
    given = row_data._replace(point=own.row_data.point).given({"noise": noise})
    given |= {name: simulator.further(own, draws, name) for name in model.response.predictors[1:]}
    given |= {"skew": draws.get("skew", y[:, 0])[:, None]}
    given |= {"df": simulator.degrees({"df_excess": y[:, 0]} | draws)}
    given |= {"dispersion": simulator.dispersions({"dispersion": y[:, 0]} | draws)}
    if family_name(own):
        given |= {name: value[:, None] for name, value in own.family.unreported(draws).items()}
    found = model.response.log_density(y, simulator.linear_predictor(own, draws), given)
    np.testing.assert_allclose(weights * found, expected, *tolerances)

    def sweep(data, state):
        return row_log_likelihood(model, completed(model, data, state), state)[: own.rows]

    found = np.asarray(in_turn(sweep, to_data(own, draws), to_state(own, draws)))
    # The sweep holds a censored Student row's weight, where the others sum over it.
    alike = draws["censored"] == 0 if name == "censored" or "skewt" in name else slice(None)
    np.testing.assert_allclose(found[alike], expected[alike], 1e-6, 1e-8)
