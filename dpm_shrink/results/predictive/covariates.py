"""What each component of a joint model says about the covariates of one more row.

`design` is (rows, 1 + p), and `missing` marks its unknown cells.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from dpm_shrink.models.covariates.independent import Conjugate, conjugate, log_density_terms
from dpm_shrink.models.stored import gammas
from dpm_shrink.problem.posing import Problem
from dpm_shrink.results.limits import blocks

from .components import Components

_CACHED = 1 << 15  # elements of a block that stays in the processor's cache


def posterior_of(problem: Problem, components: Components) -> Conjugate:
    """With a first axis of components. A new component's is the prior."""
    precision, variance = components.get("x_precision"), components.get("x_variance_scale")
    size, sums = components.x_sizes[:, None], components.get("x_sums")
    return conjugate(problem.hyper.covariates, problem.layout, precision, variance, size, sums)


def _missing_levels(layout: Any, missing: np.ndarray) -> np.ndarray:
    """(rows, level) whether the level's category is missing."""
    return missing @ abs(layout.level_map) > 0


def _as_design(layout: Any, numeric: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(component, 1 + p) from centred values and the levels' indicators or probabilities."""
    design = levels @ layout.dummies()
    design[:, layout.numeric] = layout.centre + numeric
    return design


class Marginal:
    """With the parameters integrated out: Student-t columns and Dirichlet-categorical ones.

    A rounded column has the rounding variance added to its squared gap, which approximates the mean
    over the rounding interval.
    """

    def __init__(self, layout: Any, posterior: Conjugate) -> None:
        self.layout, self.posterior, self.df = layout, posterior, posterior.df[:, 0]
        self.shares = posterior.levels / (posterior.levels @ layout.same_variable)
        # (column, component). The density is a constant over (width + gap²)^((df + 1)/2).
        self.centre = np.ascontiguousarray(posterior.mean.T)
        self.width = np.ascontiguousarray((posterior.squares * (1 + 1 / posterior.precision)).T)
        ratio = gammaln((self.df + 1) / 2) - gammaln(self.df / 2) - np.log(np.pi) / 2
        self.constants = ratio + self.df / 2 * np.log(self.width)
        self._rounded_width = self.width + layout.rounding[:, None]
        extremes = self._rounded_width, self._rounded_width + 4 * self.centre**2
        self._digits = abs(np.log10(extremes)).max(initial=0.0)  # of a factor, for a row near 0

    def log_density(self, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """(rows, component) of the observed cells."""
        layout = self.layout
        values, absent = design[:, layout.numeric] - layout.centre, missing[:, layout.numeric]
        levels = (design @ layout.level_map) * ~_missing_levels(layout, missing)
        total = ~absent @ self.constants + levels @ np.log(self.shares).T
        for rows in blocks(len(design), len(self.df), _CACHED):
            total[rows] -= (self.df + 1) / 2 * self._log_products(values[rows], absent[rows])
        return total

    def _log_products(self, values: np.ndarray, absent: np.ndarray) -> np.ndarray:
        """Σ log(width + gap²). One log for as many factors as cannot overflow halves the time."""
        digits = max(self._digits, np.log10(1 + 4 * abs(values).max(initial=0.0) ** 2)) + 1
        total = np.zeros((len(values), len(self.df)))
        has_gaps = np.count_nonzero(absent, axis=0)
        for some in blocks(len(self.centre), int(digits) + 1, 300):
            product = np.ones(total.shape)
            for j in range(some.start, some.stop):
                factor = values[:, j, None] - self.centre[j]
                factor *= factor
                factor += self._rounded_width[j]
                if has_gaps[j]:
                    factor[absent[:, j]] = 1.0
                product *= factor
            total += np.log(product)
        return total

    @cached_property
    def mean(self) -> np.ndarray:
        """(component, 1 + p)"""
        return _as_design(self.layout, self.centre.T, self.shares)

    @cached_property
    def drawn(self) -> np.ndarray:
        """(component, 1 + p) one seeded row from each component."""
        rng, same = np.random.default_rng(0), self.layout.same_variable
        gaps = np.sqrt(self.width / self.df) * rng.standard_t(self.df, self.centre.shape)
        race, levels = rng.exponential(size=self.shares.shape) / self.shares, 0 * self.shares
        for variable in np.unique(same, axis=0):
            places = np.flatnonzero(variable)
            levels[np.arange(len(race)), places[race[:, places].argmin(axis=1)]] = 1
        return _as_design(self.layout, (self.centre + gaps).T, levels)


class PlugIn:
    """With one draw of each component's means, variances and level probabilities.

    A component that `is_new` stands for infinitely many, and so keeps its marginal density.
    """

    def __init__(self, marginal: Marginal, is_new: np.ndarray, rng: np.random.Generator) -> None:
        layout, posterior = marginal.layout, marginal.posterior
        self.layout, self.is_new, self.drawn = layout, is_new, marginal.drawn
        self.prior = Marginal(layout, Conjugate(*(part[is_new] for part in posterior)))
        shapes = np.broadcast_to(posterior.df / 2, posterior.squares.shape)
        self.variance = posterior.squares / 2 / gammas(rng, shapes)
        self.centre = rng.normal(posterior.mean, np.sqrt(self.variance / posterior.precision))
        mass = gammas(rng, posterior.levels)
        self.shares = mass / (mass @ layout.same_variable)
        self.slopes = log_density_terms(self.centre, self.variance, np.log(self.shares), np)[0]
        self.constants = -(self.centre**2 / self.variance + np.log(2 * np.pi * self.variance)) / 2

    def log_density(self, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """(rows, component) of the observed cells."""
        absent = missing[:, self.layout.numeric]
        seen = ~np.hstack([absent, absent, _missing_levels(self.layout, missing)])
        total = (self.layout.statistics(design, np) * seen) @ self.slopes.T
        total += ~absent @ self.constants.T
        total[:, self.is_new] = self.prior.log_density(design, missing)
        return total

    def linear_moments(
        self, coef: np.ndarray, design: np.ndarray, missing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(rows, component) the linear predictor's mean and variance over the missing cells."""
        layout = self.layout
        filled = coef * _as_design(layout, self.centre, self.shares)
        effects = coef @ layout.dummies().T
        effects -= (self.shares * effects) @ layout.same_variable
        variance = missing[:, layout.numeric] @ (coef[:, layout.numeric] ** 2 * self.variance).T
        variance += _missing_levels(layout, missing) @ (self.shares * effects**2).T
        return (design * ~missing) @ coef.T + missing @ filled.T, variance
