"""Measures of how well chains mix, cheap enough to take after every fit."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from .limits import evenly
from .partition_loss import distances, size_costs

_PARTITIONS = 20  # from each chain
_ROWS = 1000
# Two sets of partitions differ if their gap exceeds that within them by both of these.
EXCESS_BITS, EXCESS_SHARE = 0.09, 0.25  # merging 2 of 20 equal clusters is 0.1 bits


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (chain, draw, quantity)."""
    split = np.concatenate(halves(draws))
    bulk = _normal_scores(split)
    tails = _normal_scores(abs(split - np.median(split, axis=(0, 1))))
    total = split.shape[0] * split.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.fmax(gelman_rubin(bulk), gelman_rubin(tails))
        ess = effective_sample_size(bulk)
    most = total * np.log10(total)  # antithetic draws can give any estimate, even below 0
    return rhat, np.where(ess < 0, most, np.minimum(ess, most))


def halves(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = draws.shape[1] // 2
    return draws[:, :half], draws[:, -half:]


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Tied values share their mean rank."""
    columns = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    total = columns.shape[1]
    by_double_rank = ndtri((np.arange(2 * total - 1) / 2 + 5 / 8) / (total + 1 / 4))
    scores = np.empty_like(columns)
    for score, column in zip(scores, columns, strict=True):
        _, value, ties = np.unique(column, return_inverse=True, return_counts=True)
        score[:] = by_double_rank[2 * np.cumsum(ties) - ties - 1][value]
    scores[np.isnan(columns)] = np.nan  # ranking would hide it
    return scores.T.reshape(draws.shape)


def partition_gaps(chains: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean variation of information between each chain and the next, and within the two.

    Each chain is (draw, row). The two agree if chains sample one distribution, however wide.
    """
    rows = np.random.default_rng(0).permutation(chains[0].shape[1])[:_ROWS]
    few = [chain[evenly(len(chain), _PARTITIONS)][:, rows].astype(np.intp) for chain in chains]
    pairs = len(few[0]) * (len(few[0]) - 1)
    within = np.array([_distances(chain, chain).sum() / pairs for chain in few])
    between = [_distances(a, b).mean() for a, b in zip(few, few[1:] + few[:1], strict=True)]
    return np.array(between), (within + np.roll(within, -1)) / 2


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between each draw of `first` and each of `second`."""
    f, width = size_costs("vi", first.shape[1]), int(max(first.max(), second.max())) + 1
    if width > 64:  # too many pairs of clusters to count them all
        return np.array([distances(draw, second, f) for draw in first])

    def costs(labels: np.ndarray, cells: int) -> np.ndarray:
        flat = (labels + cells * np.arange(len(labels))[:, None]).ravel()
        return f[np.bincount(flat, minlength=len(labels) * cells)].reshape(-1, cells).sum(axis=1)

    joint = np.array([costs(draw * width + second, width**2) for draw in first])
    return costs(first, width)[:, None] + costs(second, width) - 2 * joint
