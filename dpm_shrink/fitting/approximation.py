"""`method="svi"`."""

from typing import Any

from dpm_shrink.engine.draws import Draws
from dpm_shrink.problem.posing import Problem


def approximation(problem: Problem, device: Any, shown: bool) -> tuple[Problem, list[Draws]]:
    from dpm_shrink.engine.svi.fitting import fit_svi

    return problem, fit_svi(problem, device=device, progress=shown)
