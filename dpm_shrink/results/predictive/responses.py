"""The likelihood of responses under each component, by row or by subject."""

from copy import copy

import numpy as np

from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.models.stored import Given
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem
from dpm_shrink.tables.row_data import RowData

from .components import Components
from .mass_effects import MASS_SD, averaged
from .random_effects import Integral, Loadings, total_sd

_NO_WEIGHT = -600.0  # a log weight that only a shut gate gives


def parameters(problem: Problem, components: Components) -> dict[str, np.ndarray]:
    """What the response is given in every row: (component,) values, and any point mass's."""
    found = {name: components.get(name) for name in problem.model.response.parameters}
    if MASS_SD in components.per_draw:
        found[MASS_SD] = components.get(MASS_SD)
    return found if problem.point is None else found | {"point": problem.point}


class Likelihood:
    """Of some rows' responses, in the user's units. A missing y counts for nothing."""

    def __init__(
        self,
        problem: Problem,
        y: np.ndarray,
        row_data: RowData,
        linear: np.ndarray,
        given: Given,
        members: Members | None = None,
        powers: np.ndarray | None = None,
    ) -> None:
        self._response, self._row_data, self._members = problem.model.response, row_data, members
        self._linear, self._absent = linear, np.isnan(y)
        self._given = averaged(given) if members is None else given
        self._values = values = np.nan_to_num(problem.scaling.response(y))[:, None]
        self._powers = 1.0 if powers is None else powers[:, None]
        dense = 1.0 if row_data.censored is None else row_data.censored[:, None] == 0
        dense = dense if problem.point is None else values != problem.point
        self._unit = dense * np.log(problem.scaling.y_scale)

    def log_totals(self, loadings: Loadings, log_weights: np.ndarray) -> np.ndarray:
        """(rows or subjects, component) with any random effects summed out.

        That is costly, so it is not done for components to which `log_weights` leave no weight.
        """
        if not loadings:
            each = self._at(np.zeros(1))
            return each if self._members is None else self._members.totals(each)
        live, integral = self._over_live(loadings, log_weights)
        return _widened(integral.log_value, live, -np.inf)

    def learnt(
        self, loadings: Loadings, log_weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float, Loadings, Given]:
        """`log_totals`, and the effects' `Integral.posterior`: in the mean, and then in `given`."""
        given = self._given
        if not loadings:
            return self.log_totals(loadings, log_weights), 0.0, [], given
        live, integral = self._over_live(loadings, log_weights)
        shift, left = integral.posterior()
        shift, left = _widened(shift, live), [_widened(own, live) for own in left]
        if MASS_SD in given:
            given = {**given, MASS: given[MASS] + shift[1], MASS_SD: total_sd(left)[1]}
        log_y = _widened(integral.log_value, live, -np.inf)
        return log_y, shift[0], [own[0] for own in left], given

    def _over_live(
        self, loadings: Loadings, log_weights: np.ndarray
    ) -> tuple[np.ndarray, Integral]:
        live, some = log_weights.max(axis=0) > _NO_WEIGHT, copy(self)
        some._linear = self._linear[:, live]
        some._given = {
            name: own[..., live] if np.shape(own)[-1:] == live.shape else own
            for name, own in self._given.items()
        }
        return live, some._integral([own[:, live] for own in loadings])

    def _integral(self, loadings: Loadings) -> Integral:
        response, (values, trials) = self._response, (self._values, self._row_data.trials)
        rough = response.linearised(values, None if trials is None else trials[:, None])
        information = response.derivatives(values, rough, self._given, np)[1]
        information = self._counted(information + np.zeros_like(self._linear))
        is_normal = response.is_normal and self._row_data.censored is None
        gaps, none = rough - self._linear, np.zeros_like(self._linear)
        if MASS_SD not in self._given:
            each = [own[None] for own in loadings]
            return Integral(self._at, each, self._members, gaps[None], information[None], is_normal)
        each = [np.stack([own, none]) for own in loadings]
        each.append(np.stack([none, none + self._given[MASS_SD]]))
        # A row at the point is roughly as if its log odds had been seen at 2, and any other at -2.
        gaps = np.stack([gaps, 4 * (values == self._given["point"]) - 2 - self._given[MASS]])
        information = np.stack([information, self._counted(none + 0.2)])
        return Integral(self._at, each, self._members, gaps, information, False)

    def _at(self, added: np.ndarray) -> np.ndarray:
        """With `added[0]` added to the mean's predictor, and any `added[1]` to the point's."""
        given = self._given
        if len(added) > 1:
            given = {**given, MASS: given[MASS] + added[1]}
        found = self._response.log_density(self._values, self._linear + added[0], given)
        return self._counted(found - self._unit)

    def _counted(self, terms: np.ndarray) -> np.ndarray:
        terms[self._absent] = 0.0
        terms *= self._powers
        return terms


def _widened(values: np.ndarray, live: np.ndarray, fill: float = 0.0) -> np.ndarray:
    wide = np.full((*values.shape[:-1], len(live)), fill)
    wide[..., live] = values
    return wide
