"""Values of the sites as mixtures that score rows. In NumPy, so that no shape compiles."""

from typing import Any, NamedTuple

import numpy as np

from dpm_shrink.models.stored import Given, Sites, products
from dpm_shrink.problem.posing import Problem

from . import require_finite
from .sites import Program

CELLS = 1 << 18  # scored at once: few enough to stay in the cache


class Encoded(NamedTuple):
    design: np.ndarray
    statistics: np.ndarray
    bases: Sites  # (functions, rows) for each site of a term's coefficients
    y: np.ndarray


class Mixtures(NamedTuple):
    """One for each entry along the first axis of the sites, which are constrained."""

    problem: Problem
    program: Program
    sites: Sites

    @staticmethod
    def single(problem: Problem, program: Program, free: Sites) -> "Mixtures":
        return Mixtures(problem, program, program.constrained(free, np)).take(None)

    def take(self, draws: Any) -> "Mixtures":
        return self._replace(sites={name: np.asarray(v)[draws] for name, v in self.sites.items()})

    def encode(self, design: np.ndarray, y: np.ndarray) -> Encoded:
        layout, terms = self.problem.layout, self.program.mixture.terms()
        bases = {name: own for term in terms for name, own in term.basis(layout, design).items()}
        return Encoded(design, layout.statistics(design, np), bases, y)

    @property
    def noise(self) -> np.ndarray:
        """(draw, component)"""
        found = self.program.mixture.response.noise.variances_at(
            self.problem.hyper.noise, self.sites
        )
        return np.broadcast_to(found, self.sites["coef"].shape[:2])

    @property
    def given(self) -> Given:
        shapes = self.program.mixture.response.shapes_at(self.sites)
        return {"noise": self.noise[..., None]} | {k: v[:, None, None] for k, v in shapes.items()}

    def linear(self, rows: Encoded) -> np.ndarray:
        """(draw, component, row)"""
        found = products(self.sites["coef"], rows.design)
        for name, basis in rows.bases.items():
            found += (self.sites[name].reshape(len(found), -1) @ basis)[:, None]
        return found

    def log_joint(self, rows: Encoded) -> np.ndarray:
        """(draw, component, row) the log density of a row together with its label."""
        mixture, layout = self.program.mixture, self.problem.layout
        terms = mixture.response.log_density(rows.y, self.linear(rows), self.given)
        terms += mixture.covariates.log_densities_at(layout, self.sites, rows.statistics)
        terms += mixture.weights.log_weights_at(self.sites)
        return terms

    def labels(self, rows: Encoded, rng: np.random.Generator) -> np.ndarray:
        """(draw, row) a label drawn for each row under each mixture."""
        (draws, components), y = self.noise.shape, rows.y
        labels: np.ndarray = np.zeros((draws, len(y)), np.int8 if components <= 128 else np.int16)
        if components == 1:
            return labels
        for some in chunks(draws, max(1, CELLS // (components * len(y)))):
            edges = self.take(some).log_joint(rows)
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
