"""The components of some detailed draws, side by side on one axis."""

import numpy as np

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.results.partitions.classes import CLASS
from dpm_shrink.results.partitions.point import clusters_of
from dpm_shrink.results.posterior import overlaps


class Components:
    """Each draw's clusters and then, in a mixture, one component for all the empty ones."""

    def __init__(self, draws: Ragged, has_new: bool) -> None:
        self.draws, self.per_draw, self.has_new = draws, draws.per_draw, has_new
        self.counts = draws.per_draw["count"].astype(np.intp) + self.has_new
        self.first = np.cumsum(self.counts) - self.counts
        self.draw_of = np.repeat(np.arange(len(draws)), self.counts)
        self.is_new = np.zeros(len(self), bool)
        self.is_new[self.first + self.counts - 1] = self.has_new
        # Ordered by intercept, so that seeded draws do not depend on how clusters are labelled.
        self._order = np.lexsort((draws.per_cluster["coef"][:, 0], draws.draw_of))

    def __len__(self) -> int:
        return len(self.draw_of)

    def arrange(self, clusters: np.ndarray, new: np.ndarray | float = 0.0) -> np.ndarray:
        """(component, ...) from values per cluster and, for the new components, per draw."""
        values = np.empty((len(self), *clusters.shape[1:]))
        values[~self.is_new] = clusters[self._order]
        if self.has_new:
            values[self.is_new] = new
        return values

    def get(self, name: str) -> np.ndarray:
        """A stored value, which is 0 for a new component unless the draws say otherwise."""
        if name not in self.draws.per_cluster:
            return self.per_draw[name][self.draw_of]
        return self.arrange(self.draws.per_cluster[name], self.per_draw.get(f"new_{name}", 0.0))

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """The components that (draw, ...) labels name."""
        places = np.empty(len(self._order), np.intp)
        places[self._order] = np.flatnonzero(~self.is_new)
        return places[self.draws.first[:, None] + labels]

    def stands_for(self, labels: np.ndarray, one_to_one: bool) -> np.ndarray:
        """(component, cluster + 1) each one's share in the clusters of `labels`, and in none."""
        draws = self.draws
        if CLASS in draws.per_cluster:
            shares = self.arrange(np.eye(self.counts[0])[draws.per_cluster[CLASS]])
        else:
            shared = overlaps(draws, draws.per_draw["labels"], labels, int(labels.max()) + 1)
            each = [clusters_of(own, one_to_one) for own in np.split(shared, draws.first[1:])]
            shares = self.arrange(np.vstack(each))
        return np.column_stack([shares, ~shares.any(axis=1)])

    def log_totals(self, log_values: np.ndarray) -> np.ndarray:
        """(rows, draw) from (rows, component): the log of each draw's sum."""
        top = np.maximum.reduceat(log_values, self.first, axis=1)
        scaled = np.exp(log_values - np.repeat(top, self.counts, axis=1))
        return top + np.log(np.add.reduceat(scaled, self.first, axis=1))

    def pick(
        self, log_weights: np.ndarray, draws: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(rows, draws) a component of each of these draws, by normalised weights."""
        first = self.first[draws]
        edges = np.cumsum(np.exp(log_weights), axis=1)  # draw d spans (d, d + 1)
        spots = draws + rng.random((len(edges), len(draws)))
        picks = np.array([*map(np.searchsorted, edges, spots)])
        return picks.clip(first, first + self.counts[draws] - 1)

    def normalise(self, log_values: np.ndarray) -> np.ndarray:
        """Log weights that sum to 1 within each draw."""
        return log_values - np.repeat(self.log_totals(log_values), self.counts, axis=1)
