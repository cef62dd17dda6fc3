"""`method="svi"`, which starts from short chains on a sample of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.engine import svi
from dpm_shrink.engine.draws import Draws
from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.engine.svi.laplace import fit_normal
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.likelihood import pointwise
from dpm_shrink.support.messages import listing

from .trial import TRIAL_DRAWS, stages


def approximation(problem: Problem, device: Any, shown: bool) -> tuple[Problem, list[Draws]]:
    """With the problem's number of groups settled, if it has one."""
    _require_complete(problem)
    if not problem.settings.row.smooth:
        from dpm_shrink.engine.svi.fitting import fit_svi  # Optax is slow to import

        return problem, fit_svi(problem, device=device, progress=shown)
    settings = replace(
        problem.settings,
        method="mcmc",
        chains=svi.CHAINS,
        warmup=problem.settings.row.warmup,
        draws=TRIAL_DRAWS // svi.CHAINS,
        thin=1,
        auto=False,
    )
    rows = np.random.default_rng(settings.seed).permutation(len(problem.table.y))[: svi.SAMPLE]
    run = Run.start(replace(problem, table=problem.table.take(np.sort(rows)), settings=settings))
    for run in stages(run, [device]):  # noqa: B020
        run.finish([device], shown)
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
