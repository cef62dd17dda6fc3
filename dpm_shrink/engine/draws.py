"""Stored draws, in working units. A draw holds its occupied clusters only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpm_shrink.models.axes import DETAIL, Field

# Rows whose labels are kept in every draw. On longer tables they are a sample, which is enough
# to tell which of a draw's components is which cluster.
MOST_TRACKED = 6250
BUFFER_BYTES = 8_000_000  # for the draws of one compiled call
DETAIL_BUDGET = 25_000_000  # draws × rows, or draws × covariate values, kept in full


@dataclass(frozen=True)
class Ragged:
    """Arrays with an entry per draw, and arrays with an entry per cluster of each draw in turn."""

    per_draw: dict[str, np.ndarray]  # always has "count", the number of clusters
    per_cluster: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.per_draw["count"])

    @cached_property
    def first(self) -> np.ndarray:
        """Where each draw's clusters begin."""
        count = self.per_draw["count"].astype(np.int64)
        return np.cumsum(count) - count

    @cached_property
    def draw_of(self) -> np.ndarray:
        """Each cluster entry's draw."""
        return np.repeat(np.arange(len(self)), self.per_draw["count"])

    def take(self, draws: np.ndarray) -> "Ragged":
        """A copy with those draws, which must be in rising order."""
        kept = np.isin(self.draw_of, draws)
        return Ragged(
            {name: values[draws] for name, values in self.per_draw.items()},
            {name: values[kept] for name, values in self.per_cluster.items()},
        )

    def only(self, names: frozenset[str]) -> "Ragged":
        return Ragged(
            {name: v for name, v in self.per_draw.items() if name in names or name == "count"},
            {name: v for name, v in self.per_cluster.items() if name in names},
        )

    @staticmethod
    def join(parts: Sequence["Ragged"]) -> "Ragged":
        if len(parts) == 1:
            return parts[0]
        # Draws from an earlier release, which a longer run goes on from, may lack some names.
        names = [name for name in parts[0].per_draw if all(name in p.per_draw for p in parts)]
        return Ragged(
            {k: np.concatenate([part.per_draw[k] for part in parts]) for k in names},
            {k: np.concatenate([p.per_cluster[k] for p in parts]) for k in parts[0].per_cluster},
        )


@dataclass(frozen=True)
class Draws:
    """One chain's draws.

    `every` has all of them: parameters, and the labels of the tracked rows. `detail` adds, for
    draws 0, stride, 2 stride, ..., every row's label and what prediction needs.
    """

    every: Ragged
    detail: Ragged
    stride: int

    def __len__(self) -> int:
        return len(self.every)

    def detailed(self, step: int = 1) -> Ragged:
        """Every `step`-th detailed draw, with all that is known of it."""
        return self.detailed_at(np.arange(0, len(self.detail), step))

    def detailed_at(self, chosen: np.ndarray) -> Ragged:
        """The same for those `chosen`, by their rising positions among the detailed draws."""
        basic, extra = self.every.take(chosen * self.stride), self.detail.take(chosen)
        return Ragged(basic.per_draw | extra.per_draw, basic.per_cluster | extra.per_cluster)

    def with_stride(self, stride: int) -> "Draws":
        """For a multiple of the present stride."""
        if stride == self.stride:
            return self
        kept = np.arange(0, len(self.detail), stride // self.stride)
        return Draws(self.every, self.detail.take(kept), stride)

    @staticmethod
    def split(records: Ragged, fields: Mapping[str, Field], before: int, stride: int) -> "Draws":
        """As the `fields` declare, for draws numbered from `before`. It copies the arrays."""
        detail = frozenset(name for name, field in fields.items() if DETAIL in field.marks)
        every = records.only(frozenset({*records.per_draw, *records.per_cluster}) - detail)
        chosen = np.arange(-before % stride, len(records), stride)
        return Draws(every.take(np.arange(len(every))), records.only(detail).take(chosen), stride)

    @staticmethod
    def join(parts: Sequence["Draws"]) -> "Draws":
        every, detail = [part.every for part in parts], [part.detail for part in parts]
        return Draws(Ragged.join(every), Ragged.join(detail), parts[0].stride)


def tracked_rows(rows: int) -> np.ndarray:
    """The positions of the rows whose labels every draw keeps."""
    if rows <= MOST_TRACKED:
        return np.arange(rows)
    # Golden-ratio steps cover a sorted table evenly, and a periodic one too.
    return np.unique((np.arange(MOST_TRACKED) * 0.6180339887498949 % 1 * rows).astype(int))


def detail_stride(rows: int, p: int, chains: int, draws: int) -> int:
    """How far apart the detailed draws lie, so that they keep within `DETAIL_BUDGET`.

    It is a power of two, so that a longer run's detailed draws are among a shorter one's.
    """
    stride = 1
    while chains * draws * max(rows, 20 * p) > DETAIL_BUDGET * stride and 2 * stride <= draws:
        stride *= 2
    return stride
