"""The likelihood of responses under each component, by row or by subject."""

import numpy as np

from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem
from dpm_shrink.tables.row_data import RowData

from .components import Components
from .subjects import over_intercept


def parameters(problem: Problem, components: Components) -> dict[str, np.ndarray]:
    """What the response is given in every row: (component,) values, and any point mass's."""
    found = {name: components.get(name) for name in problem.model.response.parameters}
    return found if problem.point is None else found | {"point": problem.point}


def log_likelihoods(
    problem: Problem,
    y: np.ndarray,
    row_data: RowData,
    linear: np.ndarray,
    given: Given,
    members: Members | None = None,
    sd: np.ndarray | None = None,
    powers: np.ndarray | None = None,
) -> np.ndarray:
    """(rows or subjects, component) in the user's units. A missing y counts for nothing.

    A random intercept with this `sd` is summed out.
    """
    response, absent = problem.model.response, np.isnan(y)
    values = np.nan_to_num(problem.scaling.response(y))[:, None]
    power = 1.0 * ~absent if powers is None else powers * ~absent
    dense = 1.0 if row_data.censored is None else row_data.censored[:, None] == 0
    dense = dense if problem.point is None else values != problem.point
    unit = dense * np.log(problem.scaling.y_scale)

    def totals(terms: np.ndarray) -> np.ndarray:
        terms[absent] = 0.0
        terms *= power[:, None]
        return terms if members is None else members.totals(terms)

    def at(intercepts: np.ndarray) -> np.ndarray:
        own = intercepts if members is None else intercepts[members.of_row]
        return totals(response.log_density(values, linear + own, given) - unit)

    if sd is None:
        return totals(response.log_density(values, linear, given) - unit)
    trials = None if row_data.trials is None else row_data.trials[:, None]
    gaps = totals((rough := response.linearised(values, trials)) - linear)
    information = totals(response.derivatives(values, rough, given, np)[1] + np.zeros_like(linear))
    guess = gaps / np.maximum(totals(np.ones_like(values)), 1e-300)
    guess *= information / (information + sd**-2)
    return over_intercept(at, sd, guess, response.is_normal and row_data.censored is None)
