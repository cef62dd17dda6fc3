"""The NumPy simulator, on which the Geweke and enumeration tests rest, against the program."""

from dataclasses import replace

import geweke
import jax
import numpy as np
import pytest
import simulator
from cases import build, case
from density import sites
from numpyro import handlers
from replicates import departures, in_turn
from scipy.stats import norm
from simulated_terms import smooth_values

from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.samplers.covariates.fixed import FixedCovariatesKernel
from dpm_shrink.samplers.regression.noise import UnitNoiseKernel
from dpm_shrink.samplers.responses.counts import BernoulliKernel
from dpm_shrink.samplers.weights.one_cluster import OneClusterKernel

pytestmark = pytest.mark.usefixtures("x64")
REPLICATES, STICKS = 3000, 20
# The program conditions on x, so what involves a modelled x is checked by its density instead.
OF_X = ("design", "|design|", "y", "|y|", "x gap", "level chance", "fit")


def from_program(own, like):
    components = own.model.weights.fixed_components or STICKS

    model, functions = own.model, None
    if own.layout.smooth is not None:  # whose functions are evaluated in NumPy
        terms = tuple(term.pinned(own.layout) for term in model.terms())
        model, functions = (
            replace(model, predictors=(terms,)),
            smooth_values(own, like["design"], "mean"),
        )

    def draw(key, design, functions):
        program, row_data = (
            handlers.trace(handlers.seed(model, key)),
            RowArrays(functions=functions),
        )
        arguments = own.records, own.layout, design, None, components
        trace = program.get_trace(*arguments, absent=own.absent, row_data=row_data)
        return {name: site["value"] for name, site in trace.items()}

    keys = jax.random.split(jax.random.key(0), REPLICATES)
    found = jax.tree.map(np.asarray, in_turn(draw, keys, like["design"], functions))
    if "ng_psi" in found:
        found["log_psi"] = np.log(np.maximum(found["ng_psi"], 1e-300))
    if "x_level_mass" in found:
        mass = found["x_level_mass"]
        found["x_levels"] = mass / (mass @ own.layout.same_variable)
    for part in ("gate", "common"):
        if f"{part}_slopes" in found:
            found[f"{part}_coef"] = np.dstack([found[f"{part}_intercept"], found[f"{part}_slopes"]])
    found["design"] = like["design"]
    return {name: found[name] for name in like}


def differences(own, first, second):
    centres = {name: values.mean() for name, values in geweke.features(own, first).items()}
    if own.model.covariates.modelled:
        centres = {name: v for name, v in centres.items() if name.split("[")[0] not in OF_X}
    one, other = (geweke.statistics(own, draws, centres) for draws in (first, second))
    return departures({name: one[name] - other[name] for name in one})


def with_parts(name, **parts):
    own = case(name)
    return replace(own, model=replace(own.model, **parts))


# JAX's gamma sampler is slow to compile and to run, so each part appears once, and only the
# process has many components.
UNMODELLED = {"covariates": FixedCovariatesKernel(), "response": BernoulliKernel(UnitNoiseKernel())}
MODELS = {
    "process": lambda: with_parts("hs-binary", **UNMODELLED).but(discount=0.2, alpha_rate=2.5),
    "covariates": lambda: with_parts("hs-mixed", weights=OneClusterKernel()),
    "ng": lambda: with_parts("ng", weights=OneClusterKernel(), **UNMODELLED),
    "normal": lambda: with_parts("normal", weights=OneClusterKernel(), **UNMODELLED),
    "gated": lambda: case("gated"),
    "gated-pairs": lambda: case("gated-pairs"),
    "trees-skewt": lambda: build("hs-linear", 3, family="skewt", common="trees"),
}


@pytest.mark.parametrize("name", MODELS)
def test_simulator_draws_what_the_program_does(name):
    own, rng = MODELS[name](), np.random.default_rng(7)
    theirs = from_program(own, simulator.joint(rng, own, REPLICATES))
    found = differences(own, simulator.joint(rng, own, REPLICATES), theirs)
    assert not found, found
    wrong = own.but(intercept_variance=3.0, normal_mean_variance=1.2)
    assert differences(own, simulator.joint(rng, wrong, REPLICATES), theirs)


def test_the_programs_density_of_x_is_the_simulators():
    own, rng = case("hs-mixed").but(rounding=0.05), np.random.default_rng(8)
    draws = simulator.joint(rng, own, 1)
    mean, variance, levels = (
        simulator.of_rows(draws[name], draws["label"])[0]
        for name in ("x_mean", "x_variance", "x_levels")
    )
    design, layout = draws["design"][0], own.layout
    expected = (norm.logpdf(design[:, layout.numeric], mean, variance**0.5) - 0.025 / variance).sum(
        1
    )
    expected += (design @ layout.level_map * np.log(levels)).sum(1)

    @jax.jit
    def factor(values):
        program = handlers.trace(handlers.substitute(own.model, values))
        return program.get_trace(own.records, layout, design, draws["y"][0], own.rows)["x"][
            "fn"
        ].log_factor

    np.testing.assert_allclose(factor(simulator.select(sites(rng, own, draws), 0)), expected)
