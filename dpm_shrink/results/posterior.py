"""The draws as seen from the point partition, which frees them of label switching.

A *component* is one of a single draw's clusters, and a *cluster* is one of the point partition's.
A *group* is a cluster of more than a few stray rows. A *unit* is a subject, or else a row.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from math import ceil
from typing import Any, TypeVar

import numpy as np

from dpm_shrink.engine.chains import Chain
from dpm_shrink.engine.draws import Draws, Ragged, tracked_rows
from dpm_shrink.problem.posing import Problem
from dpm_shrink.problem.subject_units import variation

from .limits import evenly
from .partitions.classes import CLASS, Classes, find_classes, likeliest_groups
from .partitions.loss import contingency
from .partitions.point import certainty, matching_components, point_partition

Answer = TypeVar("Answer")
LEAST_SHARE, LEAST_ROWS = 0.02, 5  # of a group; a smaller cluster's rows are strays


class Posterior:
    """All that a fit is: a problem, each chain's draws, and where the chains stopped, if any ran.

    Arrays are (chain, draw, ...) and in working units. Callers must not write to them.
    """

    def __init__(
        self, problem: Problem, draws: Sequence[Draws], chains: Sequence[Chain] | None = None
    ) -> None:
        self.problem, self.draws, self.chains = problem, tuple(draws), chains
        self.table, self.schema = problem.table, problem.table.schema
        self.rows, self.shape = len(self.table.y), (len(draws), len(draws[0]))
        members = problem.members
        self.unit, self.units = ("subject", len(members)) if members else ("row", self.rows)
        self.stride, self.approximate = draws[0].stride, chains is None
        # Whether every draw has the same number of groups, which are matched one to one.
        self.has_classes = problem.settings.row.smooth
        self.memory: dict[Any, Any] = {}  # see `remembered`

    def holds(self, name: str) -> bool:
        """Whether the draws store anything under that name."""
        parts = self.draws[0].every, self.draws[0].detail
        return any(name in part.per_draw or name in part.per_cluster for part in parts)

    @property
    def is_mixture(self) -> bool:
        return self.problem.model.weights.mixes

    @property
    def has_gates(self) -> bool:
        return self.problem.model.weights.follows_covariates

    @property
    def splits_by_x(self) -> bool:
        """Whether a clump in the covariates takes a cluster, and not a component within one."""
        return self.problem.model.covariates.modelled and not self.problem.model.weights.nests

    def per_draw(self, name: str) -> np.ndarray:
        return np.stack([chain.every.per_draw[name] for chain in self.draws])

    @property
    def cluster_counts(self) -> np.ndarray:
        """How many clusters each draw has. Its "count" includes any components within them."""
        return self.per_draw("n_clusters" if self.holds("n_clusters") else "count").astype(np.int64)

    def by_unit(self, labels: np.ndarray) -> np.ndarray:
        """(..., unit) from (..., row)."""
        return labels if (members := self.problem.members) is None else labels[..., members.first]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """(row, ...) from (unit, ...)."""
        return values if (members := self.problem.members) is None else values[members.of_row]

    def count_groups(self, labels: np.ndarray) -> int:
        """How many groups a partition of the units has, or one of a sample of them."""
        least = least_group(len(labels), self.unit == "subject")
        return int(np.count_nonzero(np.bincount(labels) >= least))

    def partitions(self, most: int | None = None) -> np.ndarray:
        """(draw, row) labels of the detailed draws, or of about `most`, chain after chain.

        With classes, a label is the class's number.
        """
        count = len(self.draws[0].detail)
        some = evenly(count, count if most is None else ceil(most / len(self.draws)))
        draws = np.concatenate([chain.detail.per_draw["labels"][some] for chain in self.draws])
        if not self.has_classes:
            return draws
        numbers = np.concatenate(self.classes.numbers[:, some * self.stride])
        return np.take_along_axis(numbers, draws, axis=1)

    @cached_property
    def classes(self) -> Classes:
        detailed = np.concatenate([chain.detail.per_draw["labels"] for chain in self.draws])
        tracked = self.per_draw("tracked_labels")
        return find_classes(tracked, self.by_unit(detailed), self.stride, self.problem.model.groups)

    @cached_property
    def labels(self) -> np.ndarray:
        """(row,) the point partition. Cluster 0 is the largest."""
        if not self.is_mixture:
            return np.zeros(self.rows, np.intp)
        if self.has_classes:
            return self.by_row(self.classes.memberships.argmax(axis=1))
        return self.by_row(self.representative(self.by_unit(self.partitions())))

    @cached_property
    def typical_labels(self) -> np.ndarray:
        """(row,) by which clusters are described: a class has its share of the doubtful rows."""
        return self.by_row(self.classes.typical) if self.has_classes else self.labels

    def representative(self, partitions: np.ndarray) -> np.ndarray:
        """(unit,) the one partition that stands for these (draw, unit) labels."""
        counted = self.problem.model.weights.counts_groups
        return likeliest_groups(partitions) if counted else point_partition(partitions)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(cluster,) the units that are assigned to each. A class may have none."""
        return np.bincount(self.by_unit(self.labels), minlength=len(self.row_counts))

    @cached_property
    def row_counts(self) -> np.ndarray:
        """(cluster,) the rows that describe each."""
        return np.bincount(self.typical_labels)

    def leading(self, rows: float) -> int:
        """How many clusters, from the largest on, have so many rows."""
        return int(np.cumprod(self.row_counts >= rows).sum())

    def rows_of(self, cluster: int, most: int) -> np.ndarray:
        """At most so many of the cluster's rows, evenly spaced."""
        rows = np.flatnonzero(self.typical_labels == cluster)
        return rows[evenly(len(rows), most)]

    @property
    def groups(self) -> int:
        """How many clusters, from the largest on, are more than stray rows."""
        sizes = np.bincount(self.by_unit(self.typical_labels))
        return int(np.cumprod(sizes >= least_group(self.units, self.unit == "subject")).sum())

    @property
    def assigned_groups(self) -> int:
        """The same, of the rows for which each is the likeliest."""
        return self.count_groups(self.by_unit(self.labels))

    @cached_property
    def certainty(self) -> np.ndarray:
        """(row,) the share of the draws that keep each row with its cluster."""
        if self.has_classes:
            return self.by_row(self.classes.memberships.max(axis=1))
        return self.by_row(certainty(self.by_unit(self.labels), self.by_unit(self.partitions())))

    @cached_property
    def matches(self) -> np.ndarray:
        """(chain, draw, cluster) the component that stands for the cluster.

        That is its class, or else the one that holds most of its rows. It is given as a position in
        the chain's arrays per cluster.
        """
        if self.has_classes:
            return self.draws[0].every.first[:, None] + np.argsort(self.classes.numbers, axis=2)
        return np.stack([self._match(chain) for chain in self.draws])

    def _match(self, chain: Draws) -> np.ndarray:
        """Every draw of a long table has the labels of its `tracked_rows` only.

        A cluster with none of them keeps its component of the latest draw that has all labels.
        """
        first, seen = chain.every.first[:, None], self.labels[tracked_rows(self.rows)]
        if not self.is_mixture:
            return first
        entries = np.empty((len(chain), len(self.sizes)), np.intp)
        tracked = chain.every.per_draw["tracked_labels"]
        entries[:, np.unique(seen)] = first + matching_components(seen, tracked)
        if (unseen := ~np.isin(self.labels, seen)).any():
            clusters, detailed = self.labels[unseen], chain.detail.per_draw["labels"][:, unseen]
            found = first[:: chain.stride] + matching_components(clusters, detailed)
            entries[:, np.unique(clusters)] = found[np.arange(len(chain)) // chain.stride]
        return entries

    def of_cluster(
        self, name: str, cluster: Any = slice(None), draws: Any = slice(None)
    ) -> np.ndarray:
        """(chain, draw, [cluster], ...) a value that is stored for each component."""
        pairs = zip(self.draws, self.matches[:, draws][:, :, cluster], strict=True)
        return np.stack([chain.every.per_cluster[name][entries] for chain, entries in pairs])

    @cached_property
    def spans(self) -> list[np.ndarray]:
        """For each chain, (stored component, group) each one's share in a group, draw by draw.

        A group spans its match, and any other component that mostly holds its rows. Each counts by
        the group's rows in it. A few strays do not count, since their slopes are mere prior. Nor do
        rows that visit another group's match, which would pull the two regressions together.
        """
        seen, found = np.minimum(self.typical_labels[tracked_rows(self.rows)], self.groups), []
        for chain, matches in zip(self.draws, self.matches[..., : self.groups], strict=True):
            stored, groups = chain.every, np.arange(self.groups)
            draws = zip(stored.per_draw["tracked_labels"], stored.per_draw["count"], strict=True)
            shared = np.vstack([contingency(draw, seen, int(count)) for draw, count in draws])
            belongs = (shared.argmax(axis=1)[:, None] == groups) & (not self.has_classes)
            belongs[shared.sum(axis=1) < least_group(len(seen))] = belongs[matches] = False
            belongs[matches, groups] = True
            rows = belongs * np.maximum(shared[:, groups], 1e-9)  # a class may be empty
            found.append(rows / np.add.reduceat(rows, stored.first)[stored.draw_of])
        return found

    def line(self, cluster: int) -> np.ndarray:
        """(chain, draw, 1 + p) a cluster's coefficients: the mean of the components it spans."""
        if not self.is_mixture or self.has_classes or cluster >= self.groups:
            return self.of_cluster("coef", cluster)
        pairs = zip((chain.every for chain in self.draws), self.spans, strict=True)
        parts = ((spans[:, [cluster]] * at.per_cluster["coef"], at.first) for at, spans in pairs)
        return np.stack([np.add.reduceat(lines, first) for lines, first in parts])

    def sigma(self) -> np.ndarray | None:
        """(chain, draw, [cluster]) the noise's scale in the user's units, if there is one."""
        response = self.problem.model.response
        if response.noise.owner is None:
            return None
        given = {name: self.per_draw(name)[..., None] for name in response.in_units}
        squares = response.squared_scale(given | {"noise": self.of_cluster("noise")})
        squares = squares if response.noise.owner == "local" else squares[..., 0]
        return np.sqrt(squares) * self.problem.scaling.y_scale

    def shape_of(self, name: str) -> np.ndarray:
        """(chain, draw, [cluster]) one of the response's `shapes`, in the user's units."""
        response = self.problem.model.response
        if name in response.noise.shapes:
            return self.of_cluster(name)
        return self.per_draw(name) * (self.problem.scaling.y_scale ** (name in response.in_units))

    def response_parameters(self) -> dict[str, np.ndarray]:
        """All of those, under the names that results give them."""
        response = self.problem.model.response
        return response.reported({name: self.shape_of(name) for name in response.shapes})

    def subject_variation(self) -> dict[str, np.ndarray]:
        """The random effects' sds and correlations by name, in the user's units."""
        names = [name for name in self.draws[0].every.per_draw if "subject_" in name]
        return variation(self.problem, {name: self.per_draw(name) for name in names})

    def global_scale(self) -> np.ndarray | None:
        """(chain, draw, [cluster]) that of the slopes' prior, if it has one."""
        if "global_scale" in self.draws[0].every.per_cluster:
            return self.of_cluster("global_scale")
        return self.per_draw("global_scale") if self.holds("global_scale") else None

    def pooled(self, most: int) -> Ragged:
        """About `most` evenly spaced detailed draws of all the chains."""
        step = ceil(len(self.draws) * len(self.draws[0].detail) / most)
        return Ragged.join([chain.detailed(step) for chain in self._with_classes])

    def parameters(self, most: int) -> Ragged:
        """The same for what needs no labels. With classes it can take any draw of a long table."""
        if not self.has_classes:
            return self.pooled(most)
        some = np.arange(0, self.shape[1], ceil(self.shape[0] * self.shape[1] / most))
        return Ragged.join([chain.every.take(some) for chain in self._with_classes])

    @cached_property
    def _with_classes(self) -> list[Draws]:
        """The draws, in which each component says under `CLASS` which class it is, if any."""
        chains = list(self.draws)
        for k, numbers in enumerate(self.classes.numbers if self.has_classes else ()):
            per_cluster = chains[k].every.per_cluster | {CLASS: numbers.ravel()}
            chains[k] = replace(chains[k], every=replace(chains[k].every, per_cluster=per_cluster))
        return chains


def least_group(units: int, subjects: bool = False) -> float:
    """The size of the smallest group. Among a few dozen subjects, two are enough."""
    least = np.clip(units // 10, 2, LEAST_ROWS) if subjects else LEAST_ROWS
    return max(LEAST_SHARE * units, min(least, units))


def remembered(function: Callable[..., Answer]) -> Callable[..., Answer]:
    """Caches a costly function of a posterior and some hashable values, in the posterior."""

    @wraps(function)
    def recall(posterior: Posterior, *values: Hashable) -> Answer:
        key = function, *values
        if key not in posterior.memory:
            posterior.memory[key] = function(posterior, *values)
        return posterior.memory[key]

    return recall
