"""`groups="tested"`: a mixture and one population run side by side, and the winner goes on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import find_devices, one_blas_thread
from dpm_shrink.problem.defaults import arms, fuller
from dpm_shrink.problem.evidence import NONE, Evidence
from dpm_shrink.problem.posing import Problem, pose
from dpm_shrink.problem.settings import Settings, check_settings
from dpm_shrink.results.diagnostics.importance import require_arviz
from dpm_shrink.results.diagnostics.verdict import may_have_surplus, needs_its_groups, verdict
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.zoo import RIVAL

from .auto_draws import longer_run
from .pilot import started


def begun(problem: Problem, devices: Sequence[Any]) -> Run:
    if not problem.awaits_verdict:
        return started(problem, devices)
    require_arviz()
    return with_rival(started(_posed(problem, arms(problem.settings)[0]), devices), devices)


def with_rival(run: Run, devices: Sequence[Any]) -> Run:
    """The rival first catches up, if the mixture's chains have been resumed without it."""
    rival = Run.start(_posed(run.problem, arms(run.problem.settings)[1]))
    return replace(run, rival=replace(rival, until=run.sweeps).finish(devices)).on_trial()


def next_stage(run: Run, devices: Sequence[Any]) -> Run | None:
    """What follows a run that has reached its end, if anything does."""
    if run.rival is None:
        return longer_run(Posterior(*run.result())) if run.problem.settings.auto else None
    with one_blas_thread():
        winner, found = _judged(run, run.rival, devices)
    settings = replace(winner.problem.settings, groups="tested")
    return Run(
        replace(winner.problem, settings=settings, evidence=found), winner.chains, run.stride
    )


def _judged(run: Run, rival: Run, devices: Sequence[Any]) -> tuple[Run, Evidence]:
    """In two cases one more mixture is run, as far as the others have gone."""
    mixture, one = Posterior(*run.result()), Posterior(*rival.result())
    found, settings = verdict(mixture, one), run.problem.settings

    def tried(settings: Settings) -> tuple[Run, Posterior]:
        other = replace(started(_posed(run.problem, settings), devices), until=run.until)
        return other, Posterior(*other.finish(devices).result())

    if found.doubt == "unsettled":  # only some chains found groups, so all are made to look
        other, held = tried(replace(settings, groups=max(mixture.groups, 2)))
        again = verdict(held, one)
        if again.found and held.groups == held.problem.fixed_groups:
            return other, replace(again, fixed=True)
        return rival, again if again.verdict == NONE else found
    if found.found and may_have_surplus(mixture) and fuller(settings) != settings:
        other, fewer = tried(fuller(settings))
        simpler_too = fewer.groups < mixture.groups and not needs_its_groups(mixture, fewer)
        if simpler_too and (again := verdict(fewer, one)).found:
            return other, again
    return run if found.found else rival, found


@remembered
def evidence(posterior: Posterior) -> Evidence:
    """That of a tested fit's own trial. For any other mixture, one population is fitted now."""
    problem, settings = posterior.problem, posterior.problem.settings
    if problem.evidence:
        return problem.evidence
    if not posterior.is_mixture or problem.fixed_groups == 1:
        raise ValueError(
            f'This fit has one population, and so no groups to test. Fit "{RIVAL}" with its own '
            "defaults, which sets groups against one population."
        )
    require_arviz()
    rival = check_settings(
        RIVAL,
        family=None if settings.response.takes_noise else settings.family,
        point_mass=False if settings.point is None else settings.point,
        subject_intercept=settings.subject_intercept,
        random=settings.random,
        unshrunk=settings.unshrunk,
        draws=Settings.draws // 2,
        groups=1,
        seed=settings.seed,
    )
    rival = replace(rival, own_family=settings.own_family)
    run = Run.start(_posed(problem, rival)).finish(find_devices(None))
    with one_blas_thread():
        return verdict(posterior, Posterior(*run.result()))


def _posed(problem: Problem, settings: Settings) -> Problem:
    with one_blas_thread():  # rounding must not depend on the number of cores
        return pose(problem.table, settings, problem.weighting)
