"""The paper's `hs-dpm` sampler, corrected, in vectorised NumPy: the peer for speed.

It keeps the paper's priors, its slice variables and its uncollapsed updates. Weights are drawn
given the partition (Ge et al. 2015), which makes Escobar and West's update of α exact, and empty
components are drawn afresh in every sweep. Only the coefficient draw loops over clusters.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

ALPHA_SHAPE, ALPHA_RATE = 2.0, 2.0
NOISE_SHAPE, NOISE_SCALE = 2.0, 2.0
INTERCEPT_VARIANCE = 100.0
N0, NU0, S0_SQUARED = 0.1, 2.0, 2.0  # of the covariate model, whose prior mean is 0


class Draws(NamedTuple):
    """`cluster` follows the starting labels: each draw gives the component with most such rows."""

    sigma: np.ndarray  # (draw,)
    global_scale: np.ndarray  # (draw, cluster)
    intercept: np.ndarray  # (draw, cluster)
    coef: np.ndarray  # (draw, cluster, feature)
    partitions: np.ndarray  # (draw, row)


class State(NamedTuple):
    """The occupied components, with the horseshoe's scales squared."""

    labels: np.ndarray
    coef: np.ndarray  # (component, 1 + feature), the intercept first
    local: np.ndarray  # (component, feature)
    overall: np.ndarray  # (component,)
    noise: float
    alpha: float


def sample(
    X: np.ndarray, y: np.ndarray, labels: np.ndarray, warmup: int, draws: int, seed: int
) -> Draws:
    """Run one chain from the partition `labels`."""
    kept = islice(chain(X, y, labels, seed), warmup, warmup + draws)
    return Draws(*map(np.array, zip(*kept, strict=True)))


def chain(X: np.ndarray, y: np.ndarray, labels: np.ndarray, seed: int) -> Iterator[Draws]:
    """Each sweep's draw, without the first axis, for as long as they are asked for."""
    rng = np.random.default_rng(seed)
    start = np.unique(labels, return_inverse=True)[1]
    (n, p), clusters = X.shape, start.max() + 1
    design, moments = np.column_stack([np.ones(n), X]), np.hstack([X, X * X])
    local, overall = np.ones((clusters, p)), np.ones(clusters)
    coef = _coefficients(rng, design, y, start, local, 1.0)
    state = State(start, coef, local, overall, 1.0, ALPHA_SHAPE / ALPHA_RATE)
    while True:
        state = sweep(rng, state, design, moments, y)
        width = len(state.overall)
        overlap = np.bincount(start * width + state.labels, minlength=clusters * width)
        match = overlap.reshape(clusters, width).argmax(axis=1)
        scales: Any = np.sqrt(state.noise), np.sqrt(state.overall[match])
        yield Draws(*scales, state.coef[match, 0], state.coef[match, 1:], state.labels)


def sweep(
    rng: Generator, state: State, design: np.ndarray, moments: np.ndarray, y: np.ndarray
) -> State:
    """One pass of the paper's five steps. `design` is [1, X] and `moments` is [X, X²]."""
    labels, coef, local, overall, noise, alpha = state
    n, (occupied, p) = len(y), local.shape
    weights, slices = _weights(rng, labels, alpha)
    empty = len(weights) - occupied

    local, overall = _horseshoe(rng, coef[:, 1:] ** 2 / (2 * noise), local, overall)
    coef = _coefficients(rng, design, y, labels, overall[:, None] * local, noise)
    if empty:
        local = np.vstack([local, rng.standard_cauchy((empty, p)) ** 2])
        overall = np.append(overall, rng.standard_cauchy(empty) ** 2)
        variance = _prior_variance(overall[occupied:, None] * local[occupied:], noise)
        coef = np.vstack([coef, np.sqrt(variance) * rng.standard_normal(variance.shape)])

    residuals = y - coef @ design.T
    log_density = _covariate_density(rng, moments, labels, len(weights))
    log_density -= residuals**2 / (2 * noise)
    log_density[weights[:, None] < slices] = -np.inf
    mass = np.exp(log_density - log_density.max(axis=0)).cumsum(axis=0)
    labels = np.sum(mass <= rng.random(n) * mass[-1], axis=0)

    residual = residuals[labels, np.arange(n)]
    used = np.bincount(labels, minlength=len(weights)) > 0
    labels, coef, local, overall = used.cumsum()[labels] - 1, coef[used], local[used], overall[used]
    squares = residual @ residual + np.sum(coef[:, 1:] ** 2 / (overall[:, None] * local))
    noise = (NOISE_SCALE + squares / 2) / rng.standard_gamma(NOISE_SHAPE + (n + local.size) / 2)
    return State(labels, coef, local, overall, noise, _alpha(rng, alpha, len(overall), n))


def _weights(rng: Generator, labels: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Occupied weights, then those of the empty components that a slice admits, and the slices."""
    shares = rng.standard_gamma(np.append(np.bincount(labels), alpha))
    shares /= shares.sum()
    slices = shares[labels] * (1 - rng.random(len(labels)))
    lowest, rest, sticks = slices.min(), shares[-1], []
    while rest > lowest:
        stick = rest * rng.beta(1, alpha)
        rest -= stick
        if stick > lowest:
            sticks.append(stick)
    return np.append(shares[:-1], sticks), slices


def _horseshoe(
    rng: Generator, energy: np.ndarray, local: np.ndarray, overall: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Makalic and Schmidt's updates, given β² / 2σ²."""
    auxiliary = rng.standard_exponential(local.shape) / (1 + 1 / local)
    local = (auxiliary + energy / overall[:, None]) / rng.standard_exponential(local.shape)
    auxiliary = rng.standard_exponential(len(overall)) / (1 + 1 / overall)
    scale = auxiliary + np.sum(energy / local, axis=1)
    return local, scale / rng.standard_gamma((local.shape[1] + 1) / 2, len(overall))


def _prior_variance(scales: np.ndarray, noise: float) -> np.ndarray:
    return np.column_stack([np.full(len(scales), INTERCEPT_VARIANCE), noise * scales])


def _coefficients(
    rng: Generator,
    design: np.ndarray,
    y: np.ndarray,
    labels: np.ndarray,
    scales: np.ndarray,
    noise: float,
) -> np.ndarray:
    """Perturb and solve, in the smaller of rows and columns (Bhattacharya et al. 2016)."""
    prior_sd, sigma = np.sqrt(_prior_variance(scales, noise)), np.sqrt(noise)
    white = rng.standard_normal(prior_sd.shape)
    target = y / sigma + rng.standard_normal(len(y))
    for cluster, relative_sd in enumerate(prior_sd / sigma):
        rows = np.flatnonzero(labels == cluster)
        scaled = design[rows] * relative_sd
        gap = target[rows] - scaled @ white[cluster]
        if len(rows) < design.shape[1]:
            white[cluster] += _solve_plus_identity(scaled @ scaled.T, gap) @ scaled
        else:
            white[cluster] += _solve_plus_identity(scaled.T @ scaled, gap @ scaled)
    return prior_sd * white


def _solve_plus_identity(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    gram.flat[:: len(gram) + 1] += 1
    _, solution, failed = lapack.dposv(gram.T, right, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a cluster's system is not positive definite")
    return solution


def _covariate_density(
    rng: Generator, moments: np.ndarray, labels: np.ndarray, components: int
) -> np.ndarray:
    """Draw each component's means and variances; the log density of x, (component, row)."""
    member = (labels == np.arange(components)[:, None]).astype(float)
    sizes = member.sum(axis=1, keepdims=True)
    sums, squares = np.hsplit(member @ moments, 2)
    centre = sums / (N0 + sizes)
    rate = (NU0 * S0_SQUARED + squares - sums * centre) / 2
    precision = rng.standard_gamma((NU0 + sizes) / 2, rate.shape) / rate
    mean = centre + rng.standard_normal(rate.shape) / np.sqrt(precision * (N0 + sizes))
    constant = np.sum(np.log(precision) - precision * mean**2, axis=1, keepdims=True) / 2
    return constant + np.hstack([precision * mean, -precision / 2]) @ moments.T


def _alpha(rng: Generator, alpha: float, clusters: int, n: int) -> float:
    rate = ALPHA_RATE - np.log(rng.beta(alpha + 1, n))
    shape = ALPHA_SHAPE + clusters - 1
    return rng.standard_gamma(shape + (rng.random() * (shape + n * rate) < shape)) / rate
