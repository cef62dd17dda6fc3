"""The likelihood of responses under each component, by row or by subject."""

from typing import Any

import numpy as np

from dpm_shrink.problem.posing import Problem

from . import mass_effects
from .mass_effects import MASS_SD
from .random_effects import Integral, total_sd
from .rows import Rows


class Likelihood:
    """Of a block's responses `y`, in the user's units. A missing one counts for nothing.

    `linear` is the (rows, component) predictor of the mean, and `powers` are (rows,) weights.
    """

    def __init__(
        self, problem: Problem, rows: Rows, y: np.ndarray, linear: np.ndarray, powers: Any = None
    ) -> None:
        self._response, self._rows, self._linear = problem.model.response, rows, linear
        self._given = mass_effects.averaged(rows.given) if rows.members is None else rows.given
        self._absent, self._y = np.isnan(y), np.nan_to_num(problem.scaling.response(y))[:, None]
        self._of_row = slice(None) if rows.members is None else rows.members.of_row
        self._powers = 1.0 if powers is None else powers[:, None]
        # A density changes with the units. The mass of a tail or of a point does not.
        is_point = self._y == rows.given.get("point", np.nan)
        is_density = ~is_point & (rows.given.get("censored", 0) == 0)
        self._log_unit = is_density * np.log(problem.scaling.y_scale)

    def log_totals(self) -> np.ndarray:
        """(rows, component) the log likelihood of each row, or of all its subject's rows."""
        if self._rows.loadings:
            return self._integral().log_value[self._of_row]
        each, members = self._at(np.zeros(1)), self._rows.members
        return each if members is None else members.totals(each)[self._of_row]

    def learnt(self) -> Rows:
        """The rows, given these responses. Their log weights are not normalised."""
        rows = self._rows
        if not rows.loadings:
            return rows._replace(log_weights=rows.log_weights + self.log_totals())
        integral = self._integral()
        shift, left = integral.posterior()
        return rows._replace(
            log_weights=rows.log_weights + integral.log_value[self._of_row],
            common=rows.common + shift[0],
            given=mass_effects.shifted(rows.given, shift[-1], total_sd(left)[-1]),
            loadings=[loading[0] for loading in left],
        )

    def _integral(self) -> Integral:
        """Over the random effects of the mean and, as a second predictor, of any point mass."""
        response, given, zeros = self._response, self._given, np.zeros_like(self._linear)
        rough = response.linearised(self._y, given.get("trials"))
        gaps = [rough - self._linear]
        information = [self._counted(zeros + response.derivatives(self._y, rough, given, np)[1])]
        loadings = [loading[None] for loading in self._rows.loadings]
        if MASS_SD in given:
            gap, amount = mass_effects.rough_gaps(given, self._y)
            gaps.append(gap)
            information.append(self._counted(zeros + amount))
            loadings = [np.stack([loading, zeros]) for loading in self._rows.loadings]
            loadings.append(np.stack([zeros, zeros + given[MASS_SD]]))
        is_normal = response.is_normal and "censored" not in given and len(gaps) == 1
        start = np.stack(gaps), np.stack(information)
        return Integral(self._at, loadings, self._rows.members, *start, is_normal)

    def _at(self, added: np.ndarray) -> np.ndarray:
        """With `added[0]` added to the mean's predictor, and any `added[1]` to the point's."""
        given = mass_effects.shifted(self._given, added[-1])
        found = self._response.log_density(self._y, self._linear + added[0], given)
        return self._counted(found - self._log_unit)

    def _counted(self, terms: np.ndarray) -> np.ndarray:
        terms[self._absent] = 0.0
        terms *= self._powers
        return terms
