"""The components of some detailed draws, side by side on one axis."""

import numpy as np

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.results.partitions.classes import CLASS
from dpm_shrink.results.partitions.loss import contingency
from dpm_shrink.results.partitions.point import matching_components


class Components:
    """Each draw's occupied components and then, if it `has_new`, one for all the empty ones."""

    def __init__(self, draws: Ragged, has_new: bool) -> None:
        self.draws, self.per_draw, self.has_new = draws, draws.per_draw, has_new
        self.counts = draws.per_draw["count"].astype(np.intp) + self.has_new  # (draw,)
        self.first = np.cumsum(self.counts) - self.counts  # (draw,) where each one's begin
        self.draw_of = np.repeat(np.arange(len(draws)), self.counts)  # (component,)
        self.is_new = np.zeros(len(self), bool)
        self.is_new[self.first + self.counts - 1] = self.has_new
        # Ordered by intercept, so that seeded draws do not depend on how clusters are labelled.
        order = np.lexsort((draws.per_cluster["coef"][:, 0], draws.draw_of))
        self._places = np.flatnonzero(~self.is_new)[np.argsort(order)]  # of the stored entries
        self.home = np.arange(len(self))  # each one's cluster: itself, unless they are nested
        if "cluster" in draws.per_cluster:
            clusters = draws.first[draws.draw_of] + draws.per_cluster["cluster"]
            self.home[self._places] = self._places[clusters]

    def __len__(self) -> int:
        return len(self.draw_of)

    def _arranged(self, stored: np.ndarray, new: np.ndarray | float = 0.0) -> np.ndarray:
        """(component, ...) from values in the stored order, and the new components' by draw."""
        values = np.empty((len(self), *stored.shape[1:]))
        values[self._places] = stored
        if self.has_new:
            values[self.is_new] = new
        return values

    def get(self, name: str) -> np.ndarray:
        """(component, ...) a stored value. A new component's is 0 unless the draws give one."""
        if name not in self.draws.per_cluster:
            return self.per_draw[name][self.draw_of]
        return self._arranged(self.draws.per_cluster[name], self.per_draw.get(f"new_{name}", 0.0))

    @property
    def x_sizes(self) -> np.ndarray:
        """(component,) the number of rows whose covariates each has seen."""
        return self.get("x_size" if "x_size" in self.draws.per_cluster else "size")

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """The components that (draw, k) labels name."""
        return self._places[self.draws.first[:, None] + labels]

    def matching(self, labels: np.ndarray) -> np.ndarray:
        """(draw, cluster) the one component for each cluster of `labels`, as for its slopes."""
        if CLASS in self.draws.per_cluster:
            classes = self.draws.per_cluster[CLASS].reshape(len(self.draws), -1)
            return self.of_labels(np.argsort(classes, axis=1))
        return self.of_labels(matching_components(labels, self.per_draw["labels"]))

    def stands_for(self, labels: np.ndarray) -> np.ndarray:
        """(component, cluster + 1) each one's share in the clusters of `labels`, and in none."""
        if CLASS in self.draws.per_cluster:
            shares = np.eye(self.counts[0])[self.draws.per_cluster[CLASS]]
        else:
            pairs = zip(self.per_draw["labels"], self.per_draw["count"].tolist(), strict=True)
            shares = np.vstack([_shares(contingency(draw, labels, count)) for draw, count in pairs])
        shares = self._arranged(shares)[self.home]
        return np.column_stack([shares, ~shares.any(axis=1)])

    def log_totals(self, log_values: np.ndarray) -> np.ndarray:
        """(rows, draw) from (rows, component): the log of each draw's sum."""
        top = np.maximum.reduceat(log_values, self.first, axis=1)
        scaled = np.exp(log_values - np.repeat(top, self.counts, axis=1))
        return top + np.log(np.add.reduceat(scaled, self.first, axis=1))

    def normalise(self, log_values: np.ndarray) -> np.ndarray:
        """(rows, component) log weights that sum to 1 within each draw."""
        return log_values - np.repeat(self.log_totals(log_values), self.counts, axis=1)

    def pick(
        self, log_weights: np.ndarray, draws: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(rows, draws) a random component of each of these draws, by normalised weights."""
        first = self.first[draws]
        edges = np.cumsum(np.exp(log_weights), axis=1)  # draw d spans (d, d + 1)
        spots = draws + rng.random((len(edges), len(draws)))
        picks = np.array([*map(np.searchsorted, edges, spots)])
        return picks.clip(first, first + self.counts[draws] - 1)


def _shares(shared: np.ndarray) -> np.ndarray:
    """(component, cluster) what each of a draw's components stands for, from the rows they share.

    That is the one cluster with which it shares most, over the root of the cluster's size. Some of
    its rows may be likelier in another, but that doubt is in their probabilities already. Only a
    component that has swallowed a second cluster is shared out, by size.
    """
    likeness = shared / np.sqrt(np.maximum(shared.sum(axis=0), 1))
    stands = np.eye(shared.shape[1], dtype=bool)[likeness.argmax(axis=1)]
    swallowed = np.flatnonzero(~stands.any(axis=0))
    stands[shared[:, swallowed].argmax(axis=0), swallowed] = True
    sizes = stands * np.maximum(shared, 1e-9)
    return sizes / sizes.sum(axis=1, keepdims=True)
