"""Starting groups, by EM from many ways to divide a group (Dempster, Laird and Rubin 1977).

It fits a plain mixture: lines and slight curves, Student noise, and any subjects' effects. The
surface and the spread are left out, as they could mimic the groups. All the starts advance at
once, so arrays lead with an axis of starts, and then one of groups. A unit is a row or a subject.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from dpm_shrink.models.weights.sticks import break_sticks
from dpm_shrink.problem.members import Members

COLUMNS = 8  # along which a group is divided, in each of two ways
SHORT, FINALISTS, LONG = 8, 4, 25  # rounds from every start, and then from the best few
MOST_ORDERS = 12  # of the groups that are tried: every ordered pair of four
DF = 5.0  # of the Student noise, so that outliers do not take a group


class Mixtures(NamedTuple):
    """The parameters of one fitted mixture for each start."""

    shares: np.ndarray  # (start, group, unit) each unit's chance of each group
    common: np.ndarray  # (start, function)
    deviations: np.ndarray  # (start, group, function) each group's, from `common`
    prior_variances: np.ndarray  # of the deviations. EM shrinks those of small ones
    noises: np.ndarray  # (start, group) variances
    gates: np.ndarray  # (start, group - 1, gate function)
    covariance: np.ndarray  # (start, effect, effect) of subjects' effects
    score: np.ndarray  # (start,) Laplace's approximation of the log evidence

    def take(self, starts: Any) -> "Mixtures":
        return Mixtures(*(field[starts] for field in self))


@dataclass(frozen=True)
class Search:
    """The data for EM. The response and the basis functions but the intercept have variance 1."""

    y: np.ndarray
    functions: np.ndarray  # (rows, function)
    is_line: np.ndarray  # (function,)
    held: np.ndarray  # (function,) the prior variance of its deviations, or NaN if that is learnt
    gates: np.ndarray  # (unit, gate function)
    least_noise: float
    members: Members | None = None
    effects: np.ndarray | None = None  # (rows, effect) what subjects' effects multiply

    def run(self, groups: int, rng: np.random.Generator) -> tuple[Mixtures, Mixtures]:
        """The best mixture, and the other candidates for its last split, the best first.

        Groups are added one at a time, each by splitting a group of the best mixture so far.
        """
        found = rivals = self._climbed(self._begun(np.ones((1, 1, len(self.gates)))), 3)
        for _ in range(groups - 1):
            rivals = self._climbed(self._begun(self._divisions(found, rng)), SHORT)
            found = self._climbed(rivals.take(slice(FINALISTS)), LONG).take(slice(1))
            if found.shares.shape[1] > 2:
                reordered = self._begun(_reordered(found.shares[0]))
                found = self._climbed(reordered, LONG).take(slice(1))
        return found, rivals

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """(..., unit) from (..., row)."""
        return values if self.members is None else self.members.totals(values.T).T

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return values if self.members is None else values[..., self.members.of_row]

    @cached_property
    def _counts(self) -> np.ndarray:
        return self._totals(np.ones(len(self.y)))

    def _divisions(self, found: Mixtures, rng: np.random.Generator) -> np.ndarray:
        """(start, group, unit) memberships with one group split at a quantile of some variable.

        The variables are residuals, covariates, and products of the two.
        """
        labels, count = found.shares[0].argmax(axis=0), found.shares.shape[1] + 1
        lines = self.functions[:, self.is_line]
        fitted = (found.common + found.deviations[0]) @ self.functions.T
        residuals = self.y - fitted[self._by_row(labels), np.arange(len(self.y))]
        crude = self.y - lines @ np.linalg.lstsq(lines, self.y, rcond=1e-6)[0]
        # The columns along which the residuals fan out most, as they do where slopes differ.
        fanning = abs(lines[:, 1:]).T @ (abs(residuals) - abs(residuals).mean())
        slopes = lines[:, 1:].T[np.argsort(-fanning)[:COLUMNS]]
        by_row = np.vstack([crude, residuals, self.y, abs(residuals), residuals * slopes])
        jumps = abs(self.gates[:, 1:].T @ self._totals(crude**2 - np.mean(crude**2)))
        borders = self.gates[:, 1:].T[np.argsort(-jumps * rng.exponential(size=len(jumps)))]
        cuts = np.vstack([self._totals(by_row) / self._counts, borders[: 2 * COLUMNS]])
        starts = []
        for values in np.tile(cuts, (2 if len(cuts) < 12 or count > 2 else 1, 1)):
            divided = labels == rng.choice(labels)
            cut = np.quantile(values[divided], rng.uniform(0.3, 0.7))
            regrouped = np.where(divided & (values > cut), count - 1, labels)
            starts.append(np.eye(count)[:, rng.permutation(count)[regrouped]])
        return 0.96 * np.array(starts) + 0.04 / count

    def _begun(self, shares: np.ndarray) -> Mixtures:
        """Starting parameters for (start, group, unit) membership probabilities."""
        (starts, groups, _), width = shares.shape, self.functions.shape[1]
        deviations, effects = np.zeros((starts, groups, width)), self.effects
        return Mixtures(
            *(shares, deviations[:, 0], deviations, deviations + np.nan_to_num(self.held, nan=0.1)),
            np.full((starts, groups), max(0.2, self.least_noise)),
            np.zeros((starts, groups - 1, self.gates.shape[1])),
            np.tile(0.05 * np.eye(0 if effects is None else effects.shape[1]), (starts, 1, 1)),
            np.zeros(starts),
        )

    def _climbed(self, found: Mixtures, rounds: int) -> Mixtures:
        """After so many rounds of EM, in order of their scores."""
        for _ in range(rounds):
            found = self._round(found)
        return found.take(np.argsort(-found.score))

    def _round(self, at: Mixtures) -> Mixtures:
        """One iteration of EM for every start: the parameters, and then the memberships."""
        effect_cov = self._effect_cov(at)
        common, deviations, cost = self._regressions(at, effect_cov)
        residuals = self.y - (common[:, None] + deviations) @ self.functions.T
        squares, covariance = self._totals(residuals**2), at.covariance
        if effect_cov is not None and self.effects is not None:
            pulls = np.stack([self._totals(residuals * z) for z in self.effects.T], axis=-1)
            means = np.einsum("suab,skub->skua", effect_cov, pulls)
            squares = np.maximum(squares - np.sum(means * pulls, axis=-1), 0.0)
            covariance = np.einsum("sku,skua,skub->sab", at.shares, means, means) / len(self.gates)
            covariance += at.noises.mean(axis=1)[:, None, None] * effect_cov.mean(axis=1)
            left = np.eye(len(effect_cov.T)) - effect_cov @ self._effect_grams
            cost -= np.linalg.slogdet(left)[1].sum(axis=1)
        sums = np.sum(at.shares * squares, axis=2)
        pooled = sums.sum(axis=1, keepdims=True) / len(self.y)
        noises = np.maximum((sums + 6 * pooled) / (at.shares @ self._counts + 6), self.least_noise)
        gates, gate_cost = self._gates(at)
        logits = (gates @ self.gates.T).swapaxes(0, 1)
        joint = break_sticks(taken := log_expit(logits), taken - logits, np).swapaxes(0, 1)
        joint -= self._counts * np.log(noises[..., None]) / 2
        joint -= (DF + self._counts) / 2 * np.log1p(squares / ((DF - 1) * noises[..., None]))
        totals = logsumexp(joint, axis=1, keepdims=True)
        variances = (deviations**2 + np.where(self.is_line, 0.01, 0.001)) / 1.5
        variances = np.where(np.isnan(self.held), variances, self.held)
        score = totals.sum(axis=(1, 2)) - (cost + gate_cost) / 2
        shares = np.exp(joint - totals)
        return Mixtures(shares, common, deviations, variances, noises, gates, covariance, score)

    @cached_property
    def _effect_grams(self) -> np.ndarray:
        """(unit, effect, effect) each subject's ZᵀZ, where Z is its random effects' design."""
        assert self.effects is not None
        return self._totals(self.effects.T * self.effects.T[:, None]).T

    def _effect_cov(self, at: Mixtures) -> np.ndarray | None:
        """(start, unit, effect, effect) the effects' posterior covariance, over the noise."""
        if self.effects is None:
            return None
        prior = np.linalg.inv(at.covariance) * at.noises.mean(axis=1)[:, None, None]
        return np.linalg.inv(self._effect_grams + prior[:, None])

    def _regressions(self, at: Mixtures, effect_cov: np.ndarray | None) -> tuple[Any, ...]:
        """Weighted ridge regressions, with any subjects' effects integrated out.

        It returns the common coefficients, the groups' deviations, and -2 times their contribution
        to Laplace's approximation of the log evidence.
        """
        both = np.column_stack([self.functions, self.y])
        weights = at.shares / at.noises[..., None]
        sums = np.stack([(both.T * by_row[:, None]) @ both for by_row in self._by_row(weights)])
        if effect_cov is not None and self.effects is not None:
            crosses = self._totals(both.T[:, None] * self.effects.T).T  # (unit, effect, function)
            for start, by_unit in enumerate(weights):
                taken = by_unit[..., None, None] * (effect_cov[start] @ crosses)
                flat = crosses.reshape(-1, both.shape[1])
                sums[start] -= flat.T @ taken.reshape(len(by_unit), *flat.shape)
        grams, pulls, eye = sums[..., :-1, :-1], sums[..., :-1, -1:], np.eye(both.shape[1] - 1)
        prior = np.where(self.is_line, 1.0, 0.01) + 9 * eye[0]
        of_groups = grams + eye / at.prior_variances[..., None]
        solved = np.linalg.solve(of_groups, sums[..., :-1, :])
        of_common = np.sum(grams - grams @ solved[..., :-1], axis=1) + eye / prior
        common = np.linalg.solve(of_common, np.sum(pulls - grams @ solved[..., -1:], axis=1))
        deviations = solved[..., -1] - (solved[..., :-1] @ common[:, None])[..., 0]
        cost = np.sum(deviations**2 / at.prior_variances + np.log(at.prior_variances), axis=(1, 2))
        cost += np.linalg.slogdet(of_groups)[1].sum(axis=1) + np.linalg.slogdet(of_common)[1]
        return common[..., 0], deviations, cost + common[..., 0] ** 2 @ (1 / prior)

    def _gates(self, at: Mixtures) -> tuple[np.ndarray, np.ndarray]:
        """The gates after one Newton step of logistic regression, and their cost likewise."""
        variances = np.where(at.gates.any(axis=2, keepdims=True), at.gates**2 + 0.5, 4.0)
        variances = np.minimum(variances, 100.0)
        variances[..., 0] = 25.0
        reaching = np.cumsum(at.shares[:, ::-1], axis=1)[:, :0:-1]
        chances = expit(at.gates @ self.gates.T)
        weights = reaching * np.maximum(chances * (1 - chances), 0.02)
        curvature = (self.gates.T * weights[..., None, :]) @ self.gates
        curvature += np.eye(self.gates.shape[1]) / variances[..., None]
        slope = (at.shares[:, :-1] - reaching * chances) @ self.gates - at.gates / variances
        gates = at.gates + np.linalg.solve(curvature, slope[..., None])[..., 0]
        cost = np.sum(gates**2 / variances + np.log(variances), axis=(1, 2))
        return gates, cost + np.linalg.slogdet(curvature)[1].sum(axis=1)


def _reordered(shares: np.ndarray) -> np.ndarray:
    """Memberships with each ordered pair of groups put first, since stick-breaking has an order."""
    groups = range(len(shares))
    leads = [(a, b) for a in groups for b in groups if a != b]
    orders = [[*lead, *(k for k in groups if k not in lead)] for lead in leads[:MOST_ORDERS]]
    return shares[np.array(orders)]
