"""Measures of how well chains mix, cheap enough to take after every fit."""

from itertools import combinations

import numpy as np

from dpm_shrink.results.limits import evenly
from dpm_shrink.results.partitions.loss import distances, size_costs

LEAST_DRAWS = 20  # of a chain, to judge it by
_PARTITIONS = 20  # from each chain
_ROWS = 1000
# Two sets of partitions differ if their gap exceeds that within them by both of these.
EXCESS_BITS, EXCESS_SHARE = 0.09, 0.25  # merging 2 of 20 equal clusters is 0.1 bits
# Chains are stuck if the gap between them is this many times what they move by themselves. An
# autoregression seldom gets so far unless a thousand draws are worth less than one.
_STUCK_VALUES, _STUCK_PARTITIONS = 5.0, 2.0


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (chain, draw, quantity)."""
    import arviz

    columns = np.moveaxis(draws, 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # ArviZ gives no R-hat for one chain, whose halves it then compares as two.
        apart = columns if len(draws) > 1 else np.stack(halves(draws), axis=1)[0].transpose(2, 0, 1)
        rhat = np.array([float(arviz.rhat(own)) for own in apart])
        ess = np.array([float(arviz.ess(own)) for own in columns])
    return rhat, ess


def values_stuck(draws: np.ndarray) -> np.ndarray:
    """(quantity,) whether two chains keep apart, in level or in spread, and get no closer."""
    stuck = np.zeros(draws.shape[2], bool)
    for values in (draws, abs(draws - np.median(draws, axis=(0, 1)))):
        quarters = [np.median(part, axis=1) for part in np.array_split(values, 4, axis=1)]
        middle, moved = np.median(values, axis=1), np.ptp(quarters, axis=0)
        for a, b in combinations(range(len(draws)), 2):
            stuck |= abs(middle[a] - middle[b]) > _STUCK_VALUES * (moved[a] + moved[b]) / 2
    return stuck


def halves(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = draws.shape[1] // 2
    return draws[:, :half], draws[:, -half:]


def partition_excess(chains: list[np.ndarray]) -> np.ndarray:
    """By how many bits each chain's partitions differ from the next's; 0 if by too few to count."""
    between, within = partition_gaps(chains)
    excess = between - within
    return np.where(excess > np.maximum(EXCESS_BITS, EXCESS_SHARE * within), excess, 0.0)


def partitions_stuck(chains: np.ndarray) -> bool:
    """Whether two chains end on partitions that are much farther apart than either has moved."""
    early, late = halves(chains)
    gaps = [partition_gaps([*both]) for both in zip(early, late, strict=True)]
    moved = np.array([max(between[0] - within[0], 0) for between, within in gaps])
    most = np.maximum(moved, np.roll(moved, -1))
    return bool(np.any(partition_excess([*late]) > _STUCK_PARTITIONS * most))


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
