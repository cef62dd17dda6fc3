"""Rounds of minibatch steps, each anchored by a pass over all rows, until the guide is still."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dpm_shrink.engine.draws import Draws
from dpm_shrink.engine.runtime import announcing, jax_settings, program, shapes_of
from dpm_shrink.models.terms.smooth import evaluate
from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.progress import bar

from . import MOST_DRIFT, SAMPLE, require_finite, start
from .guide import Parameters
from .mixtures import Mixtures
from .records import record
from .sites import TRACING, Program
from .steps import DRAWS_AT_ONCE, Rows, one_round, some_draws
from .survey import distance, survey

LEAST_ROUNDS, MOST_ROUNDS = 4, 20


def fit_svi(problem: Problem, *, device: Any, progress: bool) -> list[Draws]:
    """Independent draws from the fitted guide, dealt into as many chains as were asked for."""
    settings, hyper = problem.settings, problem.hyper
    rng, total = np.random.default_rng(settings.seed), settings.chains * settings.draws

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        key = jax.random.key(rng.integers(2**63), impl="threefry2x32")
        given = key, *jax.tree.map(jnp.asarray, arguments)
        found = _compiled(function, svi, device, shapes_of(given))(*given)
        found = jax.tree.map(np.asarray, found)
        require_finite(*jax.tree.leaves(found))
        return found

    with (
        jax_settings(),
        jax.default_device(device),
        bar(progress, MOST_ROUNDS, "round", "starting") as meter,
        announcing(meter.set_description),
    ):
        svi, anchor = start.starting_sites(problem, device, rng)
        design = problem.scaling.design(problem.table.X)
        y = problem.scaling.response(problem.table.y)
        smooth = problem.layout.smooth
        functions = smooth and evaluate(problem.layout, smooth.functions["mean"], design)
        arrays: Any = hyper, problem.layout.for_kernels(), design, y, functions
        rows = jax.device_put(Rows(*arrays), device)
        at = zeros = Parameters.zeros(anchor)
        drift = 2 * float(np.sqrt(len(y) / SAMPLE))  # about the subsample's error
        for done in range(1, MOST_ROUNDS + 1):
            frame = survey(problem, svi, design, y, anchor, reach=max(1.0, drift / 4))
            frame, at, _ = call(one_round, rows, frame, at._replace(shift=zeros.shift))
            centre, _ = call(some_draws, rows, frame, at, 0.0)
            anchor = {name: np.asarray(values[0]) for name, values in centre.items()}
            drift = distance(frame, anchor)
            if progress and done == 1:
                meter.unpause()  # the start and the compilation say nothing of the time left
            meter.set_description("optimising", False)
            meter.update()
            if done >= LEAST_ROUNDS and drift <= MOST_DRIFT:
                break
        meter.total = done
        meter.set_description("drawing")
        parts = [call(some_draws, rows, frame, at, 1.0) for _ in range(0, total, DRAWS_AT_ONCE)]
        free, extra = jax.tree.map(lambda *each: np.concatenate(each)[:total], *parts)
        mixtures = Mixtures(problem, svi, svi.constrained(free, np))
        return record(mixtures, design, y, extra | {"drift": np.full(total, drift)}, rng)


@lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], svi: Program, device: Any, shapes: Any) -> Any:
    def traced(*arguments: Any) -> Any:
        with TRACING:
            return function(svi, *arguments)

    return program(traced, shapes, device)
