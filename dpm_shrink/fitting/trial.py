"""The stages of a fit. `additive-hs` first tries one group, then two, and so on, in short runs."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import one_blas_thread
from dpm_shrink.problem.evidence import Candidate, Evidence
from dpm_shrink.problem.posing import Problem, pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.results.diagnostics.importance import require_arviz
from dpm_shrink.results.diagnostics.verdict import candidate, earns_its_place, is_promising, verdict
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.zoo import DEFAULT_MODEL, OVERDISPERSED

from .auto_draws import longer_run

TRIAL_DRAWS = 600  # of all the chains together, on which a number of groups is judged
MOST_TRIED = 8  # groups, unless max_clusters says otherwise


def stages(run: Run, devices: Sequence[Any]) -> Iterator[Run]:
    """Runs that the caller has to finish, one after another. The last is the fit."""
    require_arviz()
    if run.problem.awaits_verdict:
        run = yield from _trial(run, devices)
    yield run
    while run.problem.settings.auto and (following := longer_run(Posterior(*run.result()))):
        yield (run := following)


def _trial(begun: Run, devices: Sequence[Any]) -> Generator[Run, None, Run]:
    """Returns the chosen run, which goes on with the draws that it would have had alone.

    A run that was resumed may have begun with several groups. Those before are then run again.
    """
    settings, tried, best = begun.problem.settings, list[Posterior](), 0
    for groups in range(1, (settings.max_clusters or MOST_TRIED) + 1):
        is_begun = groups == begun.problem.groups
        run = _shortened(begun if is_begun else Run.start(begun.problem.trying(groups)))
        if groups < (begun.problem.groups or 0):
            run.finish(devices)
        else:
            yield run
        tried.append(latest := Posterior(*run.result()))
        with one_blas_thread():
            if not best or earns_its_place(tried[best - 1], latest, settings.groups == "sampled"):
                best, chosen = groups, run
            elif groups > 2 or not is_promising(tried[0], latest):
                break
    with one_blas_thread():
        found = verdict(tried, best)
    return Run(replace(chosen.problem, evidence=found), chosen.chains, chosen.stride)


def _shortened(run: Run) -> Run:
    settings = run.problem.settings
    draws = min(-(-TRIAL_DRAWS // settings.chains), settings.draws)
    return replace(run, until=run.problem.with_draws(draws).settings.sweeps)


def _short_fit(problem: Problem) -> Posterior:
    return Posterior(*_shortened(Run.start(problem)).finish().result())


@remembered
def evidence(posterior: Posterior) -> Evidence:
    """That of the fit's own trial. For any other mixture, one population is fitted now."""
    problem = posterior.problem
    if problem.evidence:
        return problem.evidence
    if not posterior.is_mixture or problem.fixed_groups == 1:
        raise ValueError(
            f'This fit has one population, and so no groups to test. Fit "{DEFAULT_MODEL}" with '
            "its defaults, which sets groups against one population."
        )
    require_arviz()
    with one_blas_thread():  # rounding must not depend on the number of cores
        one = _short_fit(_one_population(problem))
        return verdict([one, posterior], 2)


def _one_population(problem: Problem) -> Problem:
    """It always may have random effects."""
    settings = problem.settings
    if settings.row.smooth and settings.subject_intercept:
        return problem.with_groups(1)
    family = OVERDISPERSED.get(settings.family, settings.family)
    rival = check_settings(
        DEFAULT_MODEL,
        family=None if settings.response.takes_noise else family,
        point_mass=False if settings.point is None else settings.point,
        random=settings.random or None,
        unshrunk=settings.unshrunk,
        groups=1,
        seed=settings.seed,
    )
    return pose(
        problem.table, replace(rival, pinned_family=settings.pinned_family), problem.weighting
    )


@remembered
def candidates(posterior: Posterior) -> pd.DataFrame:
    """Those of the fit's own trial. For a set number of groups, each smaller one is fitted now."""
    problem = posterior.problem
    require_smooth(problem, "candidates")
    groups = problem.fixed_groups or 1
    if problem.evidence:
        found = problem.evidence.candidates
    else:
        require_arviz()
        with one_blas_thread():
            tried = [*(_short_fit(problem.with_groups(k)) for k in range(1, groups)), posterior]
            found = tuple(map(candidate, [None, *tried], tried))
    table = pd.DataFrame(found, columns=list(Candidate._fields))
    return table.assign(chosen=table["groups"] == groups)


def require_smooth(problem: Problem, method: str) -> None:
    if not problem.settings.row.smooth:
        earlier = ", as an earlier release had it" * bool(problem.settings.row.retired)
        raise ValueError(
            f'fit.{method}() needs a fit of "{DEFAULT_MODEL}", and this is of '
            f'"{problem.settings.model}"{earlier}. Fit the table with "{DEFAULT_MODEL}".'
        )
