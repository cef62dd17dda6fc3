"""What each component of a joint model says about the covariates of one more row."""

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
    size, sums = components.get("size")[:, None], components.get("x_sums")
    return conjugate(problem.hyper.covariates, problem.layout, precision, variance, size, sums)


def _missing_levels(layout: Any, missing: np.ndarray) -> np.ndarray:
    return missing @ abs(layout.level_map) > 0


def _as_design(layout: Any, numeric: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(component, 1 + p) from centred values and the levels' indicators or probabilities."""
    design = levels @ layout.dummies()
    design[:, layout.numeric] = layout.centre + numeric
    return design


class Marginal:
    """With the parameters integrated out: Student-t columns and Dirichlet-categorical ones."""

    def __init__(self, layout: Any, found: Conjugate) -> None:
        self.layout, self.df = layout, found.df[:, 0]
        self.shares = found.levels / (found.levels @ layout.same_variable)
        self.log_shares = np.log(self.shares).T
        # Column by component. The density is a constant over (width + gap²)^((df + 1)/2).
        self.centre = np.ascontiguousarray(found.mean.T)
        width = np.ascontiguousarray((found.squares * (1 + 1 / found.precision)).T)
        ratio = gammaln((self.df + 1) / 2) - gammaln(self.df / 2) - np.log(np.pi) / 2
        self.constants = ratio + self.df / 2 * np.log(width)
        self.constant = self.constants.sum(axis=0)
        self.width = width + layout.rounding[:, None]
        self._least = self.width.min(initial=1.0)
        self._most = self.width.max(initial=1.0) + 2 * abs(self.centre).max(initial=0.0) ** 2

    def log_density(self, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """(rows, component) of the observed cells."""
        layout = self.layout
        values, absent = design[:, layout.numeric] - layout.centre, missing[:, layout.numeric]
        total = np.empty((len(design), len(self.df)))
        for rows in blocks(len(design), len(self.df), _CACHED):
            total[rows] = self._log_products(values[rows], absent[rows])
        total *= -(self.df + 1) / 2
        total += self.constant
        if absent.any():
            total -= absent @ self.constants
        if len(self.log_shares):
            seen = (design @ layout.level_map) * ~_missing_levels(layout, missing)
            total += seen @ self.log_shares
        return total

    def _log_products(self, values: np.ndarray, absent: np.ndarray) -> np.ndarray:
        """Σ log(width + gap²), with one log for as many factors as cannot overflow."""
        most = self._most + 2 * abs(values).max(initial=0.0) ** 2
        group = max(int(300 / max(np.log10(most), -np.log10(self._least), 1.0)), 1)
        total = np.zeros((len(values), len(self.df)))
        factor, product = np.empty_like(total), np.empty_like(total)
        has_gaps = np.count_nonzero(absent, axis=0).tolist()
        for start in range(0, len(self.centre), group):
            product.fill(1.0)
            for j in range(start, min(start + group, len(self.centre))):
                np.subtract(values[:, j, None], self.centre[j], out=factor)
                np.square(factor, out=factor)
                factor += self.width[j]
                if has_gaps[j]:
                    factor[absent[:, j]] = 1.0
                product *= factor
            total += np.log(product, out=product)
        return total

    @cached_property
    def mean(self) -> np.ndarray:
        """(component, 1 + p)"""
        return _as_design(self.layout, self.centre.T, self.shares)

    @cached_property
    def drawn(self) -> np.ndarray:
        """(component, 1 + p) one seeded row from each component."""
        rng, same = np.random.default_rng(0), self.layout.same_variable
        scale = np.sqrt(np.maximum(self.width - self.layout.rounding[:, None], 0.0) / self.df)
        numeric = self.centre + scale * rng.standard_t(self.df, self.centre.shape)
        race, levels = rng.exponential(size=self.shares.shape) / self.shares, 0 * self.shares
        for variable in np.unique(same, axis=0):
            own = np.flatnonzero(variable)
            levels[np.arange(len(race)), own[race[:, own].argmin(axis=1)]] = 1
        return _as_design(self.layout, numeric.T, levels)


class PlugIn:
    """With one draw of each component's means, variances and level probabilities."""

    def __init__(self, layout: Any, found: Conjugate, rng: np.random.Generator) -> None:
        self.layout = layout
        self.variance = found.squares / 2 / gammas(rng, found.df / 2 + 0 * found.squares)
        spread = np.sqrt(self.variance / found.precision)
        self.centre = found.mean + spread * rng.standard_normal(spread.shape)
        mass = gammas(rng, found.levels)
        self.shares = mass / (mass @ layout.same_variable)
        self.slopes, self.constant = log_density_terms(
            self.centre, self.variance, np.log(self.shares), np
        )

    def log_density(self, design: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """(rows, component) of the observed cells."""
        statistics = self.layout.statistics(design, np)
        if not missing.any():
            return statistics @ self.slopes.T + self.constant
        absent = missing[:, self.layout.numeric]
        seen = ~np.hstack([absent, absent, _missing_levels(self.layout, missing)])
        constants = self.centre**2 / self.variance + np.log(2 * np.pi * self.variance)
        return (statistics * seen) @ self.slopes.T - ~absent @ constants.T / 2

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
