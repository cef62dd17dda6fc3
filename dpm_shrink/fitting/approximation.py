"""`method="svi"`, which starts from short chains on a sample of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.engine.draws import Draws
from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.engine.svi.laplace import fit_normal
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.likelihood import pointwise
from dpm_shrink.support.messages import listing

from .trial import TRIAL_DRAWS, stages

SAMPLE, CHAINS = 4000, 4  # the rows that the first chains see, and their number
GIBBS_WARMUP = 400  # by which surplus clusters among so many rows have merged


def approximation(problem: Problem, device: Any, shown: bool) -> tuple[Problem, list[Draws]]:
    """The problem, with any number of groups settled on the sample, and the variational draws."""
    _require_complete(problem)
    row = problem.settings.row
    warmup, draws = (row.warmup, TRIAL_DRAWS // CHAINS) if row.smooth else (GIBBS_WARMUP, 1)
    settings = replace(problem.settings, method="mcmc", chains=CHAINS, thin=1, auto=False)
    settings = replace(settings, warmup=warmup, draws=draws)
    rows = np.random.default_rng(settings.seed).permutation(len(problem.table.y))[:SAMPLE]
    run = Run.start(replace(problem, table=problem.table.take(np.sort(rows)), settings=settings))
    for run in stages(run, [device]):  # noqa: B020
        run.finish([device], shown)
    if not row.smooth:
        from dpm_shrink.engine.svi.fitting import fit_svi  # Optax is slow to import

        with jax_settings():
            return problem, fit_svi(problem, run.draws(), device, shown)
    short = Posterior(*run.result())
    best = run.chains[int(pointwise(short).sum(axis=(1, 2)).argmax())]
    problem = replace(short.problem, table=problem.table, settings=problem.settings)
    with jax_settings():
        return problem, fit_normal(problem, short.problem, best.state, device)


def _require_complete(problem: Problem) -> None:
    gaps = np.isnan(problem.table.X).any(axis=0)
    gaps &= problem.sampled_columns[1:] | problem.model.has_slopes
    names = [v.name for v in problem.table.schema.variables if gaps[list(v.columns)].any()]
    if names:
        leave = "leave those columns out of cluster_on, " * (not problem.model.has_slopes)
        raise ValueError(
            f'method="svi" cannot sample the missing cells of {listing(names)}. Fill them, drop '
            f'their rows, {leave}or use method="mcmc".'
        )
