"""How long a run with `draws="auto"` goes on."""

from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.memory import check_memory
from dpm_shrink.problem.settings import Settings
from dpm_shrink.results.diagnostics.convergence import examine
from dpm_shrink.results.posterior import Posterior

DOUBLINGS = 3  # so from 1,000 draws to 8,000 at most


def longer_run(posterior: Posterior) -> Run | None:
    """Twice as long, if the diagnostics fail and may yet pass. It depends on the draws alone."""
    problem, draws = posterior.problem, posterior.shape[1]
    if posterior.chains is None or problem.settings.row.retired:
        return None
    if not problem.settings.auto or draws >= _stages()[-1]:
        return None
    found = examine(posterior)
    if not found.convergence or found.stuck:
        return None
    try:
        problem = problem.with_draws(2 * draws)
        check_memory(problem.table, problem.settings)
    except ValueError:
        return None
    return Run.following(problem, posterior.chains, posterior.draws)


def cut_short(posterior: Posterior, asked: int | str) -> bool:
    """Whether a run was interrupted before it had the draws that were asked for."""
    if posterior.approximate:
        return False
    if posterior.problem.awaits_verdict:
        return True
    if isinstance(asked, str):
        return posterior.shape[1] not in _stages() or longer_run(posterior) is not None
    return posterior.shape[1] < asked


def _stages() -> list[int]:
    return [Settings.draws << doublings for doublings in range(DOUBLINGS + 1)]
