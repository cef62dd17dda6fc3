"""How many clusters each chain holds. Pooled, chains that sit apart would look like a range."""

from typing import NamedTuple

import numpy as np

from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.text import joined

from .mixing import LEAST_DRAWS, halves

_DRAWS = 100  # of each chain
# How far two chains' shares of draws with at most some number are apart, when they disagree and
# when they hardly ever meet.
_DISAGREE, _APART = 0.5, 0.95


class Tally(NamedTuple):
    counts: np.ndarray  # (chain, draw), where the halves of a lone chain stand for chains
    halved: bool
    gap: float  # the largest between two chains' distribution functions

    @property
    def disputed(self) -> bool:
        return self.gap > _DISAGREE

    @property
    def apart(self) -> bool:
        return self.gap >= _APART

    @property
    def usual(self) -> np.ndarray:
        """(chain,)"""
        return np.quantile(self.counts, 0.5, axis=1, method="lower")

    def by_chain(self) -> str:
        """Such as "1 in chains 0 and 2; 2 to 3 in chain 1"."""
        holders: dict[str, list[int]] = {}
        for chain, own in enumerate(self.counts):
            holders.setdefault(span(own), []).append(chain)
        return "; ".join(f"{held} in {self._named(chains)}" for held, chains in holders.items())

    def _named(self, chains: list[int]) -> str:
        if len(chains) == len(self.counts):
            return "the draws" if self.halved else "every chain"
        if self.halved:
            return f"the chain's {('first', 'second')[chains[0]]} half"
        return f"chain{'s' * (len(chains) > 1)} {joined(map(str, chains))}"


def span(counts: np.ndarray) -> str:
    """What 90% of these are."""
    low, high = np.quantile(counts, [0.05, 0.95], method="nearest")
    return f"{low}" if low == high else f"{low} to {high}"


@remembered
def all_clusters(posterior: Posterior) -> Tally:
    return _tally(posterior, posterior.per_draw("count"))


@remembered
def sizeable_clusters(posterior: Posterior) -> Tally:
    """Those with the rows of a group."""
    few = evenly(posterior.shape[1], _DRAWS)
    units = posterior.by_row(np.arange(posterior.units))[tracked_rows(posterior.rows)]
    once = np.unique(units, return_index=True)[1]
    each = [chain.every.per_draw["tracked_labels"][few][:, once] for chain in posterior.draws]
    return _tally(posterior, np.array([[*map(posterior.count_groups, own)] for own in each]))


@remembered
def groups_held(posterior: Posterior) -> Tally:
    """The sizeable clusters, once those that follow one regression are joined."""
    chains = posterior.shape[0]
    draws = posterior.by_unit(posterior.partitions(_DRAWS * chains))
    counts = np.array([*map(posterior.count_groups, draws)])
    return _tally(posterior, counts.reshape(chains, -1))


def _tally(posterior: Posterior, counts: np.ndarray) -> Tally:
    lone = len(counts) == 1
    if posterior.approximate or counts.shape[1] < LEAST_DRAWS:
        return Tally(counts, lone, 0.0)
    counts = np.concatenate(halves(counts)) if lone else counts
    gaps = (np.ptp(np.mean(counts <= most, axis=1)) for most in np.unique(counts))
    return Tally(counts, lone, float(max(gaps)))
