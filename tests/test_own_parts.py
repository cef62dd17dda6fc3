"""A prior, a term and a response with a second predictor, each added as docs/architecture.md says.

Nothing is touched but the zoo's tables.
"""

import pickle
from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from density import stein_terms
from numpyro.infer.util import log_density
from replicates import BATCH, departures, in_turn, jit, keys

import dpm_shrink as ds
from dpm_shrink import zoo
from dpm_shrink.engine.warmup.starts import starting_state
from dpm_shrink.models.axes import COLUMN, SLOPE
from dpm_shrink.models.coefficients.horseshoe import independent_normals
from dpm_shrink.models.layout import RealSlopes
from dpm_shrink.models.parts import namespace
from dpm_shrink.models.stored import Piece, TermDraws
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.program import bound_program
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.metropolis import corrected
from dpm_shrink.samplers.core.parts import CoefficientKernel, TermKernel
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.regression.gaussian import draw_ridge
from dpm_shrink.samplers.responses.gaussian import GaussianKernel
from dpm_shrink.samplers.terms import steps
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class RidgeHyper(NamedTuple):
    intercept_variance: float
    ridge_sd: float = 0.7
    real_slopes: RealSlopes = None


class Ones(NamedTuple):
    each: Annotated[np.ndarray, SLOPE]


@dataclass(frozen=True)
class Ridge(CoefficientKernel):
    Hyper = RidgeHyper

    def coefficients(self, hyper, noise, p):
        return independent_normals(
            hyper.intercept_variance, jnp.full((len(noise), p), hyper.ridge_sd)
        )

    def start(self, capacity, p):
        return None, Ones(np.ones(p))

    def variances(self, hyper, local, shared):
        return hyper.ridge_sd**2 * shared.each


class Amplitudes(NamedTuple):
    amplitudes: Annotated[np.ndarray, COLUMN]


@dataclass(frozen=True)
class Waves(TermKernel):
    """A sine of each column, with standard normal amplitudes."""

    name, Record = "waves", Amplitudes

    def contribution(self, hyper, layout, design, absent, row_data):
        prior = dist.Normal().expand(design.shape[1:]).to_event()
        return jnp.sin(3 * design) @ numpyro.sample("amplitudes", prior)

    def predictive(self, layout, stored):
        coef = stored["amplitudes"]
        return TermDraws(lambda design, absent: [Piece(slice(None), coef, np.sin(3 * design).T)])

    def start(self, hyper, data):
        return Amplitudes(np.zeros(data.design.shape[1]))

    def values(self, data, own):
        return jnp.sin(3 * data.design) @ own.amplitudes

    def update(self, inputs, own):
        data, (residual, precision, correction, *_) = inputs.data, inputs.residuals
        target = residual + self.values(data, own)
        weighted = jnp.sin(3 * data.design).T * precision
        gram = weighted @ jnp.sin(3 * data.design)
        new = Amplitudes(draw_ridge(next(inputs.keys), gram, weighted @ target))

        def left(own):
            return target - self.values(data, own)

        own, info = corrected(inputs.correction_key, "waves", correction, own, new, left)
        return own, left(own), info

    def record(self, own):
        return own


def spread_out(given, xp):
    return {**given, "noise": given["noise"] * xp.exp(given["spread"])}


@dataclass(frozen=True)
class Fanning(GaussianKernel):
    """Normal noise, with a predictor for the log of its variance."""

    predictors = "mean", "spread"

    def distribution(self, linear, given):
        return super().distribution(linear, spread_out(given, jnp))

    def log_uncensored(self, residual, given):
        return super().log_uncensored(residual, spread_out(given, namespace(residual)))

    def draw(self, rng, linear, given):
        return super().draw(rng, linear, spread_out(given, np))

    def quantiles(self, weights, linear, given, levels, tail):
        return super().quantiles(weights, linear, spread_out(given, np), levels, tail)

    def working(self, inputs, latent):
        latent, working = super().working(inputs, latent)
        return latent, working._replace(weight=working.weight * jnp.exp(-inputs.given["spread"]))


@pytest.fixture(autouse=True)
def extended_zoo(monkeypatch):
    spread = (Waves(),)
    family = zoo.Family(lambda own: Fanning(zoo.noise(own)), "fanning", further=(lambda _: spread,))
    monkeypatch.setitem(zoo.FAMILIES, "fanning", family._replace(takes_noise=True))
    monkeypatch.setitem(zoo.COMMON, "waves", lambda _: (Waves(),))
    own = {"coefficients": lambda _: Ridge(), "family": "fanning", "common": "waves", "svi": False}
    monkeypatch.setitem(zoo.ZOO, "own-linear", zoo.ZOO["hs-linear"]._replace(**own))
    monkeypatch.setitem(zoo.ZOO, "own-dpm", zoo.ZOO["hs-dpm"]._replace(**own))


def table(rows):
    """Two groups, and a wave in one column, which the mean and the noise both follow."""
    rng = np.random.default_rng(0)
    X, group = rng.normal(size=(rows, 3)), np.arange(rows) % 2
    X[:, 0] = (X[:, 0] - X[:, 0].mean()) / X[:, 0].std()  # as the term will see it
    X[:, 2] += 8 * group
    mean, sd = (
        np.sin(3 * X[:, 0]) + (4 * group - 2) * X[:, 1],
        0.3 * np.exp(np.sin(3 * X[:, 0]) / 2),
    )
    return X, mean + sd * rng.normal(size=rows), mean, sd, group


def test_they_fit_predict_and_are_saved_in_a_mixture():
    X, y, mean, sd, group = table(260)
    fit = ds.run_model("own-dpm", (X, y), chains=1, warmup=400, draws=300)
    assert ds.metrics.ari(group, fit.labels) > 0.95
    assert np.sqrt(np.mean((fit.predict(X) - mean) ** 2)) < 0.25  # without the wave it is 0.7
    widths = np.diff(fit.predict_interval(X))[:, 0]
    assert np.polyfit(np.log(sd), np.log(widths), 1)[0] == pytest.approx(1, abs=0.3)
    assert np.isfinite(fit.idata["log_likelihood"]["y"]).all() and "own-dpm" in fit.summary()
    assert "spread_waves_correction" in fit.idata["sample_stats"]["move"]
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(again.resume(draws=2).predict(X), fit.resume(draws=2).predict(X))


def departures_from_the_program(monkeypatch):
    """By Stein's identity, for both predictors' coefficients, as in tests/samplers/density.py."""
    monkeypatch.setitem(steps.CURVATURES, "spread", 0.15)  # so a missing correction shows
    X, y, *_ = table(12)
    problem = pose(
        prepare((X[:, :2], y)), check_settings("own-linear", prior=ds.Prior(intercept_variance=1))
    )
    data = problem.data(12)
    start = starting_state(problem, data, np.zeros(12, int), 1)

    def chain(key):
        def step(state, key):
            state = sweep.sweep(key, problem.model, jax.tree.map(jnp.asarray, data), state)[0]
            return state, state

        return jax.lax.scan(step, start, random.fold(key, np.arange(150)))[1]

    states = jit(partial(jax.lax.map, chain))(keys(np.random.default_rng(0)))
    states = jax.tree.map(lambda leaf: np.concatenate(np.asarray(leaf)[:, 100:]), states)
    fit = states.regressions
    free = {"intercept": fit.coef[..., 0], "slopes": fit.coef[..., 1:]}
    for prefix, predictor in (("", "mean"), ("spread_", "spread")):
        free[f"{prefix}amplitudes"] = states.terms[predictor]["waves"].amplitudes
    rest = {"noise_excess": fit.noise[:, 0], "noise_scale": fit.noise_scale}
    program = bound_program(problem, sum_out_labels=True)
    score = jax.grad(lambda free, rest: log_density(program, (), {}, free | rest)[0])
    scores = in_turn(score, free, rest)
    assert len(fit.coef) == 50 * BATCH
    return departures({k: v for n in free for k, v in stein_terms(n, free[n], scores[n]).items()})


def test_their_sweep_samples_their_program(x64, monkeypatch):
    assert not departures_from_the_program(monkeypatch)


@pytest.mark.long
def test_it_would_not_without_the_second_predictors_correction(x64, monkeypatch):
    surrogate = steps.gaussian_surrogate
    monkeypatch.setattr(steps, "gaussian_surrogate", lambda *own: surrogate(*own[:-1], True))
    assert departures_from_the_program(monkeypatch)
