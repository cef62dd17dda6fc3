"""Stored draws, in working units. A draw holds its occupied clusters only."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Rows whose labels are kept in every draw. On longer tables they are a sample, which is enough
# to tell which of a draw's components is which cluster.
MOST_WITNESSES = 6250
DETAIL_BUDGET = 25_000_000  # draws × rows, or draws × covariate values, kept in full
_DETAIL = frozenset(
    {"labels", "expected", "x_sums", "x_precision", "x_variance_scale"}
    | {"new_coef", "new_expected", "new_noise", "subject_intercepts"}
)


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
        return Ragged(
            {k: np.concatenate([part.per_draw[k] for part in parts]) for k in parts[0].per_draw},
            {k: np.concatenate([p.per_cluster[k] for p in parts]) for k in parts[0].per_cluster},
        )


@dataclass(frozen=True)
class Draws:
    """One chain's draws.

    `every` has all of them: parameters, and the labels of the witness rows. `detail` adds, for
    draws 0, stride, 2 stride, ..., every row's label and what prediction needs.
    """

    every: Ragged
    detail: Ragged
    stride: int

    def __len__(self) -> int:
        return len(self.every)

    def detailed(self, step: int = 1) -> Ragged:
        """Every `step`-th detailed draw, with all that is known of it."""
        chosen = np.arange(0, len(self.detail), step)
        basic, extra = self.every.take(chosen * self.stride), self.detail.take(chosen)
        return Ragged(basic.per_draw | extra.per_draw, basic.per_cluster | extra.per_cluster)

    def with_stride(self, stride: int) -> "Draws":
        """For a multiple of the present stride."""
        if stride == self.stride:
            return self
        kept = np.arange(0, len(self.detail), stride // self.stride)
        return Draws(self.every, self.detail.take(kept), stride)

    @staticmethod
    def from_records(records: Ragged, rows: int, before: int, stride: int) -> "Draws":
        """From what `samplers.chain.record` gives, for draws numbered from `before`."""
        labels = records.per_draw["labels"][:, :rows]
        records = Ragged(records.per_draw | {"labels": labels}, records.per_cluster)
        basic = records.only(frozenset({*records.per_draw, *records.per_cluster}) - _DETAIL)
        every = basic.take(np.arange(len(basic)))  # a copy, which frees the device's buffers
        every.per_draw["witnesses"] = labels[:, witness_rows(rows)]
        chosen = np.arange(-before % stride, len(records), stride)
        return Draws(every, records.only(_DETAIL).take(chosen), stride)

    @staticmethod
    def join(parts: Sequence["Draws"]) -> "Draws":
        every, detail = [part.every for part in parts], [part.detail for part in parts]
        return Draws(Ragged.join(every), Ragged.join(detail), parts[0].stride)


def witness_rows(rows: int) -> np.ndarray:
    if rows <= MOST_WITNESSES:
        return np.arange(rows)
    # Golden-ratio steps cover a sorted table evenly, and a periodic one too.
    return np.unique((np.arange(MOST_WITNESSES) * 0.6180339887498949 % 1 * rows).astype(int))


def detail_stride(rows: int, p: int, chains: int, draws: int) -> int:
    """A power of two, so that a longer run's detailed draws are among a shorter one's."""
    stride = 1
    while chains * draws * max(rows, 20 * p) > DETAIL_BUDGET * stride and 2 * stride <= draws:
        stride *= 2
    return stride
