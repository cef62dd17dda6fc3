"""Chains started at a simulation's truth, to tell the sampler's faults from the posterior's."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.engine.chains import Chain
from dpm_shrink.engine.driver import Run
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.run import checked_problem
from dpm_shrink.tables.table import prepare

NULL_VARIANCE = 1e-4  # stands for a slope of 0


def from_true_clusters(model: str, sim: Any, **options: Any) -> Run:
    problem = checked_problem(prepare((sim.X, sim.y)), check_settings(model, **options))
    return Run.start(problem, sim.labels)


def from_truth(model: str, sim: Any, **options: Any) -> Run:
    """Also the true noise and slope sizes, for the paper's models with `prior="paper"`."""
    run = from_true_clusters(model, sim, **options)
    run.chains = [_with_true_scales(model, sim, chain) for chain in run.chains]
    return run


def _with_true_scales(model: str, sim: Any, chain: Chain) -> Chain:
    """A sweep draws the slopes from these before it uses them."""
    fit, slots = chain.state.regressions, chain.state.capacity
    variances = np.resize(sim.coef**2 + NULL_VARIANCE, (slots, sim.coef.shape[1]))
    if model == "hs-dpm":
        overall = np.full(slots, NULL_VARIANCE)
        fit = fit._replace(
            local=fit.local._replace(overall=overall, each=variances / NULL_VARIANCE)
        )
    elif model == "ng-dpm":
        fit = fit._replace(local=fit.local._replace(variances=np.log(variances)))
    else:
        coef = np.column_stack([sim.intercept, sim.coef])
        root = np.diag(np.sqrt(coef.var(axis=0) + NULL_VARIANCE))
        fit = fit._replace(shared=fit.shared._replace(mean=coef.mean(axis=0), root=root))
    noise: Any = np.ones(slots)
    return replace(chain, state=chain.state._replace(regressions=fit._replace(noise=noise)))
