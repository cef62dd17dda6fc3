"""Values of the sites as mixtures that score rows. In NumPy, so that no shape compiles."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, log_expit

from dpm_shrink.models.common.basis import shapes_at, term_basis
from dpm_shrink.models.covariates.independent import log_density_terms
from dpm_shrink.models.responses.student import LEAST_DF

from .pinned import Pinned
from .sites import Sites

CELLS = 1 << 18  # scored at once: few enough to stay in the cache


class Encoded(NamedTuple):
    design: np.ndarray
    summands: np.ndarray
    bases: np.ndarray  # (the terms' functions, rows)
    y: np.ndarray


class Mixtures:
    """One for each entry along the first axis of the sites."""

    def __init__(self, problem: Pinned, free: Sites) -> None:
        self.layout, self.coef = problem.layout, free["coef"] + free.get("common_coef", 0.0)
        draws, components, _ = self.coef.shape
        self.terms, self.term_coef = problem.terms, free.get("term_coef", np.zeros((draws, 0)))
        self.gates = free["gate_coef"] * self.layout.informs if "gate_coef" in free else None
        self.has_line = "common_coef" in free
        self.df = LEAST_DF + np.exp(free["df_excess"]) if "df_excess" in free else None
        self.binary = "noise_excess" not in free
        self.noise = np.ones((draws, components))
        if not self.binary:
            excess = np.exp(free["noise_excess"]).reshape(draws, -1)
            self.noise *= float(problem.hyper.noise_floor) + excess
        self.slopes, self.constant = np.zeros((draws, components, 0)), np.zeros(self.noise.shape)
        if "x_mean" in free:
            mass = free["x_level_mass"]
            log_levels = mass - np.log(np.exp(mass) @ self.layout.same_variable)
            self.slopes, self.constant = log_density_terms(
                free["x_mean"] - self.layout.centre, np.exp(free["x_variance"]), log_levels, np
            )
        if "sticks" in free:
            self.constant[:, :-1] += log_expit(free["sticks"])
            self.constant[:, 1:] += np.cumsum(log_expit(-free["sticks"]), axis=1)

    @staticmethod
    def single(problem: Pinned, free: Sites) -> "Mixtures":
        return Mixtures(problem, {name: value[None] for name, value in free.items()})

    def encode(self, design: np.ndarray, y: np.ndarray) -> Encoded:
        layout, used = self.layout, {column for term in self.terms for column in term}
        shapes = {j: shapes_at(layout.knots[j], layout.shapes[j], design[:, j], np) for j in used}
        by_term = [term_basis(a > 0, shapes[a], shapes[b], np) for a, b in self.terms]
        bases = np.concatenate([np.zeros((0, len(y))), *by_term])
        return Encoded(design, layout.summands(design, np), bases, y)

    def linear(self, rows: Encoded, draws: slice = slice(None)) -> np.ndarray:
        found = _products(self.coef[draws], rows.design)
        if self.terms:
            found += (self.term_coef[draws].reshape(len(found), -1) @ rows.bases)[:, None]
        return found

    def log_joint(self, rows: Encoded, draws: slice = slice(None)) -> np.ndarray:
        """(draw, component, row) the log density of a row together with its label."""
        terms, noise, y = self.linear(rows, draws), self.noise[draws, :, None], rows.y
        constant = self.constant[draws, :, None]
        if self.binary:
            terms = log_expit((2 * y - 1) * terms)
        elif self.df is not None:
            df = self.df[draws, None, None]
            terms = -(df + 1) / 2 * np.log1p((terms - y) ** 2 / (df * noise))
            constant = constant + gammaln((df + 1) / 2) - gammaln(df / 2)
            constant -= np.log(np.pi * df * noise) / 2
        else:
            terms -= y
            terms *= terms
            terms *= -0.5 / noise
            constant = constant - 0.5 * np.log(2 * np.pi * noise)
        terms += constant
        terms += _products(self.slopes[draws], rows.summands)
        if self.gates is not None:
            logits = _products(self.gates[draws], rows.design)
            taken = log_expit(logits)
            terms[:, :-1] += taken
            terms[:, 1:] += np.cumsum(taken - logits, axis=1)
        return terms

    def labels(self, rows: Encoded, rng: np.random.Generator) -> np.ndarray:
        """(draw, row) a label drawn for each row under each mixture."""
        (draws, components), y = self.noise.shape, rows.y
        labels: np.ndarray = np.zeros((draws, len(y)), np.int8 if components <= 128 else np.int16)
        if components == 1:
            return labels
        for some in chunks(draws, max(1, CELLS // (components * len(y)))):
            edges = self.log_joint(rows, some)
            edges -= edges.max(axis=1, keepdims=True)
            np.exp(np.maximum(edges, -100, out=edges), out=edges)  # underflow is slow
            for k in range(1, components):
                edges[:, k] += edges[:, k - 1]
            require_finite(edges[:, -1])
            spot = edges[:, -1] * rng.random(labels[some].shape)
            for k in range(components - 1):
                labels[some] += edges[:, k] < spot
        return labels


def chunks(count: int, size: int = 4096) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(values).all() for values in arrays):
        raise FloatingPointError(
            "The variational fit met a value that is not finite. The data's scale may be far from "
            'the prior\'s: try prior="auto", or method="mcmc" on a sample of the rows.'
        )


def _products(slopes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    draws, components, width = slopes.shape
    return (slopes.reshape(draws * components, width) @ rows.T).reshape(
        draws, components, len(rows)
    )
