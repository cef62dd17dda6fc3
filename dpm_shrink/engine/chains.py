"""One chain on the host: its start, and its progress through the compiled sweeps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import Stretch, advance

from .draws import Draws, Ragged, tracked_rows
from .runtime import compiled, jax_settings
from .sampling import Sampling


@dataclass(frozen=True)
class Chain:
    """All it takes to go on: a sweep's random numbers depend only on `key` and its number."""

    key: np.uint64
    state: Any
    sweeps: int = 0
    capped: int = 0  # sweeps after warm-up in which `max_clusters` refused a move
    undefined: int = 0  # proposals after warm-up whose Metropolis ratio was NaN
    pieces: tuple[Draws, ...] = ()  # its draws so far, in order

    @property
    def draws(self) -> Draws:
        return Draws.join(self.pieces)

    def on_host(self) -> "Chain":
        """With its state in NumPy arrays, if an accelerator held it."""
        return replace(self, state=jax.tree.map(np.asarray, self.state))


def start_chain(sampling: Sampling, number: int, labels: np.ndarray | None = None) -> Chain:
    """Chain `number` of the problem's seed, from (rows,) `labels` or else the sampler's start."""
    rng = np.random.default_rng([sampling.problem.settings.seed, number])
    key = rng.integers(2**64, dtype=np.uint64)
    return Chain(key, sampling.start(number, rng, labels))


def span(sampling: Sampling, chain: Chain, limit: int) -> tuple[np.int32, np.int32]:
    """The sweeps at which the next call starts and stops."""
    return np.int32(chain.sweeps), np.int32(sampling.pause(chain.sweeps, limit))


class Placed:
    """A problem's data on a CPU, padded, for any of its chains to sweep."""

    def __init__(self, sampling: Sampling, device: Any) -> None:
        self._sampling, self._device, self._padding = sampling, device, sampling.padding()
        with jax_settings():
            self._data = jax.device_put(self._padding.data, device)

    def prepared(self, chain: Chain, limit: int) -> Callable[[], Stretch]:
        """The chain's next call, compiled. Use both under `jax_settings`."""
        sampling = self._sampling
        tuned: Any = sampling.tuned(chain.state, chain.sweeps, self._device)
        state = self._padding.widened(tuned)
        arguments = self._data, sampling.plan(chain.key), state, *span(sampling, chain, limit)
        run = compiled(advance, (sampling.problem.model, sampling.room), self._device, arguments)
        return lambda: self._padding.narrowed(run(*arguments))

    def advance(self, chain: Chain, stop: int, stride: int) -> Chain:
        """The chain after `stop` sweeps in all. Every `stride`-th draw is stored in detail."""
        limit = stop
        with jax_settings():
            while chain.sweeps < stop:
                stretch = self.prepared(chain, limit)()
                chain, limit = take_in(self._sampling, chain, stretch, stride, limit, stop)
        return chain


def take_in(
    sampling: Sampling, chain: Chain, stretch: Stretch, stride: int, limit: int, stop: int
) -> tuple[Chain, int]:
    """The chain after a call that ran toward `limit`, and the next call's limit.

    A call that ran out of slots for clusters is void. It is run again up to the sweep before, and
    only then does the state grow. That keeps the draws the same wherever the calls happen to end.
    """
    if stretch.overflowed:
        limit = int(stretch.sweeps) - 1
    else:
        chain = _extended(sampling, chain, stretch, stride)
    return (grown(chain), stop) if chain.sweeps == limit < stop else (chain, limit)


def grown(chain: Chain) -> Chain:
    """With four times the slots, since each new number of them costs a compilation."""
    return replace(chain, state=sweep.grow(chain.on_host().state, 4 * chain.state.capacity))


def _extended(sampling: Sampling, chain: Chain, stretch: Stretch, stride: int) -> Chain:
    """The chain with a call's state, counts and draws."""
    if (records := sampling.records(stretch)) is None:
        raise FloatingPointError(
            f"The sampler met a value that is not finite between sweeps {chain.sweeps} and "
            f"{stretch.sweeps}. The data's scale may be far from the prior's: try prior=\"auto\"."
        )
    pieces = chain.pieces
    if len(records):
        new = stored(sampling.problem, records, sum(map(len, pieces)), stride)
        # Pieces of like length are joined, since the allocator keeps small arrays' memory for good.
        while pieces and len(pieces[-1]) <= 1.5 * len(new):
            pieces, new = pieces[:-1], Draws.join([pieces[-1], new])
        pieces += (new,)
    counts = chain.capped + int(stretch.capped), chain.undefined + int(stretch.undefined)
    return Chain(chain.key, stretch.state, int(stretch.sweeps), *counts, pieces)


def stored(problem: Problem, records: Ragged, before: int, stride: int) -> Draws:
    """From a `Sampling`'s records, for draws numbered from `before`."""
    labels = records.per_draw["labels"][:, : len(problem.table.y)]
    cut = {"labels": labels, "tracked_labels": labels[:, tracked_rows(labels.shape[1])]}
    records = Ragged(records.per_draw | cut, records.per_cluster)
    return Draws.split(records, problem.model.stored_fields, before, stride)
