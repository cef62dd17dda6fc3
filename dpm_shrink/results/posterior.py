"""The draws as seen from the point partition, which frees them of label switching."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from dpm_shrink.engine.chains import Chain
from dpm_shrink.engine.draws import Draws, Ragged, tracked_rows
from dpm_shrink.problem.posing import Problem
from dpm_shrink.problem.subject_units import variation

from .limits import evenly
from .partitions.classes import CLASS, Classes, find_classes
from .partitions.joining import rejoined, same_regression
from .partitions.likeliest import likeliest_groups
from .partitions.point import by_size, certainty, matching_components, point_partition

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
        # What sizes and shares count.
        members = problem.members
        self.unit, self.units = ("subject", len(members)) if members else ("row", self.rows)
        self.stride, self.approximate = draws[0].stride, chains is None
        self.memory: dict[Any, Any] = {}  # see `remembered`

    def holds(self, name: str) -> bool:
        parts = self.draws[0].every, self.draws[0].detail
        return any(name in part.per_draw or name in part.per_cluster for part in parts)

    @property
    def is_mixture(self) -> bool:
        return self.problem.model.weights.mixes

    def per_draw(self, name: str) -> np.ndarray:
        return np.stack([chain.every.per_draw[name] for chain in self.draws])

    def by_unit(self, labels: np.ndarray) -> np.ndarray:
        """(..., unit) from (..., row)."""
        return labels if (members := self.problem.members) is None else labels[..., members.first]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values if (members := self.problem.members) is None else values[members.of_row]

    def count_groups(self, labels: np.ndarray) -> int:
        """Of a partition of the units, or of a sample of them."""
        least = least_group(len(labels), self.unit == "subject")
        return int(np.count_nonzero(np.bincount(labels) >= least))

    def partitions(self, most: int | None = None) -> np.ndarray:
        """(draw, row) of the detailed draws, or of about `most`, one chain after another."""
        draws = self._sampled(most)
        if self.has_classes:  # whose numbers are then the clusters'
            numbers = self._some(self.classes.numbers[:, :: self.stride], most)
            return np.take_along_axis(numbers, draws, axis=1)
        return rejoined(draws, *self._pieces) if self._is_joined else draws

    @property
    def has_classes(self) -> bool:
        """Whether every draw has the same number of groups, which are matched one to one."""
        return self.problem.settings.row.smooth

    @property
    def _is_joined(self) -> bool:
        """Whether the number of groups was sampled, as only in an earlier release's fits."""
        return self.problem.model.weights.counts_groups and not self.problem.settings.row.smooth

    def _sampled(self, most: int | None = None) -> np.ndarray:
        return self._some([chain.detail.per_draw["labels"] for chain in self.draws], most)

    @staticmethod
    def _some(each: Any, most: int | None) -> np.ndarray:
        """Of each chain's array, end to end."""
        if most is not None:
            each = [own[evenly(len(own), -(-most // len(each)))] for own in each]
        return np.concatenate(each)

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Where groups are counted: each row's likeliest cluster, and each cluster's group."""
        of_units = likeliest_groups(self.by_unit(self._sampled()))
        joinable = 0 if self.problem.fixed_groups else self.count_groups(of_units)
        pieces = self.by_row(of_units)
        return pieces, same_regression(self.problem, self.draws, pieces, joinable)

    @cached_property
    def classes(self) -> Classes:
        tracked, detailed = self.per_draw("tracked_labels"), self.by_unit(self._sampled())
        return find_classes(tracked, detailed, self.stride, self.problem.model.groups)

    @cached_property
    def labels(self) -> np.ndarray:
        if not self.is_mixture:
            return np.zeros(self.rows, np.intp)
        if self.has_classes:
            return self.by_row(self.classes.memberships.argmax(axis=1))
        if self._is_joined:
            pieces, home = self._pieces
            return self.by_row(by_size(home[self.by_unit(pieces)]))
        return self.by_row(self.representative(self.by_unit(self.partitions())))

    @cached_property
    def typical_labels(self) -> np.ndarray:
        """Those by which clusters are described. A class has its share of the doubtful rows."""
        return self.by_row(self.classes.typical) if self.has_classes else self.labels

    def representative(self, partitions: np.ndarray) -> np.ndarray:
        """The one partition that stands for these (draw, unit) labels."""
        counted = self.problem.model.weights.counts_groups
        return (likeliest_groups if counted else point_partition)(partitions)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The units that are assigned to each cluster. A class may have none."""
        return np.bincount(self.by_unit(self.labels), minlength=len(self.row_counts))

    @cached_property
    def row_counts(self) -> np.ndarray:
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
        if self.has_classes:
            return self.by_row(self.classes.memberships.max(axis=1))
        return self.by_row(certainty(self.by_unit(self.labels), self.by_unit(self.partitions())))

    @cached_property
    def matches(self) -> np.ndarray:
        """(chain, draw, cluster) the component that holds most of the cluster's rows.

        It is given as a position in that chain's arrays per cluster.
        """
        if self.has_classes:
            return self.draws[0].every.first[:, None] + np.argsort(self.classes.numbers, axis=2)
        return np.stack([self._match(chain) for chain in self.draws])

    def _match(self, chain: Draws) -> np.ndarray:
        first, clusters = chain.every.first[:, None], len(self.sizes)
        if not self.is_mixture:
            return first
        seen = self.labels[tracked_rows(self.rows)]
        tracked = np.bincount(seen, minlength=clusters) > 0
        entries = np.empty((len(chain), clusters), np.intp)
        entries[:, tracked] = first + matching_components(
            seen, chain.every.per_draw["tracked_labels"]
        )
        if not tracked.all():  # such a cluster keeps its value from the latest detailed draw
            unseen = ~tracked[self.labels]
            found = matching_components(
                self.labels[unseen], chain.detail.per_draw["labels"][:, unseen]
            )
            latest = np.arange(len(chain)) // chain.stride
            entries[:, ~tracked] = (first[:: chain.stride] + found)[latest]
        return entries

    def of_cluster(
        self, name: str, cluster: Any = slice(None), draws: Any = slice(None)
    ) -> np.ndarray:
        """A value per cluster, for one cluster or all, and for some of each chain's draws."""
        pairs = zip(self.draws, self.matches[:, draws][:, :, cluster], strict=True)
        return np.stack([chain.every.per_cluster[name][entries] for chain, entries in pairs])

    def sigma(self) -> np.ndarray | None:
        """In the user's units, with an axis of clusters if each has its own."""
        response = self.problem.model.response
        if response.noise.owner is None:
            return None
        given = {name: self.per_draw(name)[..., None] for name in response.in_units}
        squares = response.squared_scale(given | {"noise": self.of_cluster("noise")})
        own = squares if response.noise.owner == "local" else squares[..., 0]
        return np.sqrt(own) * self.problem.scaling.y_scale

    def shape_of(self, name: str) -> np.ndarray:
        """One of the response's `shapes`, in the user's units, by cluster if each has its own."""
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
        names = "subject_sd", "subject_slope_sd", "subject_partials", "mass_subject_sd"
        return variation(
            self.problem, {own: self.per_draw(own) for own in names if self.holds(own)}
        )

    def global_scale(self) -> np.ndarray | None:
        if "global_scale" in self.draws[0].every.per_cluster:
            return self.of_cluster("global_scale")
        return self.per_draw("global_scale") if self.holds("global_scale") else None

    def pooled(self, most: int, chains: slice = slice(None)) -> Ragged:
        """About `most` evenly spaced detailed draws of the chains."""
        chosen = (self._numbered if self.has_classes else self.draws)[chains]
        step = -(-len(chosen) * len(chosen[0].detail) // most)
        return Ragged.join([chain.detailed(step) for chain in chosen])

    def parameters(self, most: int) -> Ragged:
        """The same for what needs no labels, of which the smooth model keeps all in every draw."""
        if not self.has_classes:
            return self.pooled(most)
        some = np.arange(0, self.shape[1], -(-self.shape[0] * self.shape[1] // most))
        return Ragged.join([chain.every.take(some) for chain in self._numbered])

    @cached_property
    def _numbered(self) -> tuple[Draws, ...]:
        """The draws, in which each group says which class it is."""

        def numbered(chain: Draws, numbers: np.ndarray) -> Draws:
            per_cluster = chain.every.per_cluster | {CLASS: numbers.ravel()}
            return replace(chain, every=Ragged(chain.every.per_draw, per_cluster))

        return tuple(map(numbered, self.draws, self.classes.numbers))


def least_group(units: int, subjects: bool = False) -> float:
    """A subject says more than a row, so among a few dozen of them two are a group."""
    least = np.clip(units // 10, 2, LEAST_ROWS) if subjects else LEAST_ROWS
    return max(LEAST_SHARE * units, min(least, units))


def remembered(function: Callable[..., Answer]) -> Callable[..., Answer]:
    """A costly function of a posterior and some hashable values, computed once for each."""

    @wraps(function)
    def recall(posterior: Posterior, *values: Hashable) -> Answer:
        key = function, *values
        if key not in posterior.memory:
            posterior.memory[key] = function(posterior, *values)
        return posterior.memory[key]

    return recall


def overlaps(draws: Ragged, partitions: np.ndarray, labels: np.ndarray, width: int) -> np.ndarray:
    """(component of each draw in turn, cluster) the number of rows that they share."""
    return np.concatenate(
        [
            np.bincount(draw.astype(np.intp) * width + labels, minlength=int(count) * width)
            for draw, count in zip(partitions, draws.per_draw["count"], strict=True)
        ]
    ).reshape(-1, width)
