"""Known groups, planted on the covariates of real tables."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import tables

TABLES = ("concrete", "wine", "diabetes", "tehran")
GROUPS = {
    "straight": 1,
    "curved": 1,
    "interaction": 1,
    "outliers": 1,
    "uneven": 1,
    "latent": 2,
    "threshold": 2,
    "three": 3,
}
# More truths with one population, which a mixture of symmetric regressions takes for groups.
HARDER = ("skewed", "fanning", "multiplicative", "ceiling", "three-way")
MOST_ROWS = 1000
SLOPES = np.array([3.0, -2.5, 2.0, 2.0])  # per sd of four columns; the noise has sd 1
SHIFT, OWN_SLOPE, LATENT_SHARE = 3.0, 2.5, 0.4


class Planted(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    labels: np.ndarray
    best: np.ndarray  # each row's likeliest group under the true parameters
    slopes: np.ndarray  # (group, column) per sd, less those common to all


@cache
def covariates(table: str) -> pd.DataFrame:
    X = tables.load(table)[0].astype(float)
    # Of Tehran's, the building's own seven and five of the economy's, which are nearly collinear.
    return X.iloc[:, :12] if table == "tehran" else X


def plant(table: str, truth: str, seed: int, copies: int = 1) -> Planted:
    """With `copies`, each row's covariates recur so often, each time with a response of its own."""
    rng = np.random.default_rng([seed, TABLES.index(table), [*GROUPS, *HARDER].index(truth)])
    X = covariates(table)
    X = X.iloc[np.tile(np.sort(rng.permutation(len(X))[:MOST_ROWS]), copies)].reset_index(drop=True)
    Z = ((X - X.mean()) / X.std()).to_numpy()
    # Well spread: the six or more columns whose most common value is rarest.
    ties = X.apply(lambda column: column.value_counts(normalize=True).iloc[0]).to_numpy()
    chosen = rng.permutation(np.flatnonzero(ties <= max(0.25, np.sort(ties)[5])))[:6]
    e, f = Z[:, chosen[4:]].T
    mean, noise = Z[:, chosen[:4]] @ SLOPES, rng.normal(size=len(X))
    slopes, shifts = np.zeros((GROUPS.get(truth, 1), Z.shape[1])), SHIFT * np.array([0, 1, -1])
    labels = np.zeros(len(X), int)

    if truth == "curved":
        mean += 2 * np.sin(2 * e) + 2 * np.tanh(2 * f)
    elif truth == "interaction":
        mean += 3 * np.tanh(e) * np.tanh(f)
    elif truth == "outliers":
        noise = rng.standard_t(3, len(X))
    elif truth == "uneven":
        skewed = (rng.gamma(2, size=len(X)) - 2) / 2**0.5
        noise = skewed if seed % 2 else noise * np.exp(0.5 * np.clip(e, -2, 2))
    elif truth == "skewed":
        noise = 1.5 * np.exp(0.7 * noise)
    elif truth == "fanning":
        noise *= 0.3 + 3 * (mean - mean.min()) / np.ptp(mean)
    elif truth == "three-way":
        mean += 4 * np.tanh(e) * np.tanh(f) * np.tanh(Z[:, chosen[0]])
    elif truth in ("latent", "threshold"):
        second = rng.random(len(X)) < LATENT_SHARE if truth == "latent" else e > np.median(e)
        labels, slopes[1, chosen[0]] = second.astype(int), -2 * SLOPES[0]
    elif truth == "three":
        labels = np.where(e > np.quantile(e, 0.65), 1, 0)
        labels[(labels == 0) & (f > np.median(f[labels == 0]))] = 2
        slopes[[0, 1, 2], chosen[:3]] = OWN_SLOPE

    means = mean[:, None] + shifts[: len(slopes)] + Z @ slopes.T
    y = means[np.arange(len(X)), labels] + noise
    if truth == "multiplicative":
        y = np.exp(0.7 * mean / mean.std() + 0.35 * noise)
    elif truth == "ceiling":
        y = np.minimum(y, np.quantile(y, 0.8))
    best = labels
    if truth == "latent":
        prior = np.log([1 - LATENT_SHARE, LATENT_SHARE])
        best = (prior - (y[:, None] - means) ** 2 / 2).argmax(axis=1)
    return Planted(X, y, labels, best, slopes)
