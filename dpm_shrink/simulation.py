"""The simulation study of Ding and Karabatsos: clusters that each have a sparse regression."""

from dataclasses import dataclass

import numpy as np

from .support.checks import one_of, whole


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Training rows, test rows and the truth behind them. Every variance is 1."""

    X: np.ndarray  # (row, feature)
    y: np.ndarray
    labels: np.ndarray  # indexes the cluster axes below
    coef: np.ndarray  # (cluster, feature)
    intercept: np.ndarray  # (cluster,)
    X_test: np.ndarray
    y_test: np.ndarray
    labels_test: np.ndarray
    means: np.ndarray  # (cluster, feature), of the covariates
    weights: np.ndarray  # (cluster,), the probability of each cluster

    def __repr__(self) -> str:
        clusters, p = self.coef.shape
        return f"Simulation(n={len(self.y)}, p={p}, clusters={clusters}, n_test={len(self.y_test)})"


def simulate(
    n: int = 200,
    p: int = 50,
    clusters: int = 4,
    design: str = "balanced",
    n_test: int = 100,
    seed: int = 0,
    *,
    supports: str = "nested",
) -> Simulation:
    """Simulate `n` training rows and `n_test` test rows with `p` covariates.

    Counting from 1, cluster j has 6 - j slopes of 3 up to j = 5, and j - 5 slopes of -3 after.

    Args:
        design: "paper" follows the paper's text: random cluster sizes and covariate means 2j.
            "balanced" follows its published data: equal sizes, and means from -10 to -2 for
            clusters 6 to 10.
        supports: "nested" puts each cluster's slopes on the first covariates; "disjoint" gives
            each cluster different covariates. Either is cut short to fit `p`.
        seed: fixes the data. The training rows do not depend on `n_test`.
    """
    for name, count in {"n": n, "p": p, "clusters": clusters}.items():
        whole(name, count, least=1)
    whole("n_test", n_test, least=0)
    whole("seed", seed, least=0)
    one_of("design", design, ("balanced", "paper"))
    one_of("supports", supports, ("nested", "disjoint"))
    if n < clusters:
        raise ValueError(f"n={n} rows cannot fill {clusters} clusters: raise n or lower clusters")
    if supports == "disjoint" and p < clusters:
        raise ValueError(f"disjoint supports need a covariate per cluster: raise p to {clusters}")

    j = np.arange(1, clusters + 1)
    mirrored = (design == "balanced") & (j > 5) & (j <= 10)
    means = np.outer(np.where(mirrored, 2 * j - 22, 2 * j), np.ones(p))
    intercept = np.where(j <= 5, 12.0, 10.0) - 2 * j
    support = _support(np.where(j <= 5, 6 - j, j - 5), p, disjoint=supports == "disjoint")
    coef = np.where(support, np.where(j <= 5, 3.0, -3.0)[:, None], 0.0)

    def rows(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if design == "balanced":
            labels = rng.permutation(np.arange(count) % clusters)
        else:
            labels = rng.integers(clusters, size=count)
        X = means[labels] + rng.standard_normal((count, p))
        y = intercept[labels] + np.einsum("ij,ij->i", X, coef[labels]) + rng.standard_normal(count)
        return X, y, labels

    train, test = np.random.default_rng(seed).spawn(2)
    weights = np.full(clusters, 1 / clusters)
    return Simulation(*rows(train, n), coef, intercept, *rows(test, n_test), means, weights)


def _support(sizes: np.ndarray, p: int, disjoint: bool) -> np.ndarray:
    """Which covariates matter, (cluster, feature)."""
    starts = np.zeros_like(sizes)
    if disjoint:
        sizes = sizes.copy()
        while sizes.sum() > p:
            sizes[sizes.argmax()] -= 1
        starts = np.cumsum(sizes) - sizes
    position = np.arange(p) - starts[:, None]
    return (position >= 0) & (position < sizes[:, None])
