"""Values of the sites as mixtures that score rows. In NumPy, so that no shape compiles."""

import numpy as np
from scipy.special import log_expit

from ..models.covariates import log_density_terms
from ..problem import Problem
from .sites import Sites

CELLS = 1 << 18  # scored at once: few enough to stay in the cache


class Mixtures:
    """One for each entry along the first axis of the sites."""

    def __init__(self, problem: Problem, free: Sites) -> None:
        self.layout, self.coef = problem.layout, free["coef"]
        draws, components, _ = self.coef.shape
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
    def single(problem: Problem, free: Sites) -> "Mixtures":
        return Mixtures(problem, {name: value[None] for name, value in free.items()})

    def log_joint(
        self, design: np.ndarray, summands: np.ndarray, y: np.ndarray, draws: slice = slice(None)
    ) -> np.ndarray:
        """(draw, component, row) the log density of a row together with its label."""
        terms, noise = _products(self.coef[draws], design), self.noise[draws, :, None]
        constant = self.constant[draws, :, None]
        if self.binary:
            terms = log_expit((2 * y - 1) * terms)
        else:
            terms -= y
            terms *= terms
            terms *= -0.5 / noise
            constant = constant - 0.5 * np.log(2 * np.pi * noise)
        terms += constant
        terms += _products(self.slopes[draws], summands)
        return terms

    def labels(
        self, design: np.ndarray, summands: np.ndarray, y: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, row) a label drawn for each row under each mixture."""
        draws, components = self.noise.shape
        labels: np.ndarray = np.zeros((draws, len(y)), np.int8 if components <= 128 else np.int16)
        if components == 1:
            return labels
        for some in chunks(draws, max(1, CELLS // (components * len(y)))):
            edges = self.log_joint(design, summands, y, some)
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
    return (slopes.reshape(draws * components, width) @ rows.T).reshape(draws, components, -1)
