"""One chain on the host: its start, and its progress through the compiled sweeps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import CLUSTERS_PER_DRAW, Stretch
from dpm_shrink.samplers.core.state import Data, State

from .draws import Draws, Ragged, tracked_rows
from .runtime import compiled_advance, own_settings
from .sizes import Padding
from .warmup import restarts
from .warmup.schedule import schedule
from .warmup.starts import starting_labels, starting_state

BUFFER_BYTES = 8_000_000


@dataclass(frozen=True)
class Chain:
    """All it takes to go on: a sweep's random numbers depend only on `key` and its number."""

    key: np.uint64
    state: State
    sweeps: int = 0
    capped: int = 0  # sweeps after warm-up in which `max_clusters` refused a move
    undefined: int = 0  # proposals after warm-up whose Metropolis ratio was NaN
    pieces: tuple[Draws, ...] = ()
    best: restarts.Best | None = None  # of the restarts so far, while they last

    @property
    def draws(self) -> Draws:
        return Draws.join(self.pieces)

    def on_host(self) -> "Chain":
        """With its state in NumPy arrays, if an accelerator held it."""
        return replace(self, state=jax.tree.map(np.asarray, self.state))


def start_chain(
    problem: Problem, data: Data, number: int, labels: np.ndarray | None = None
) -> Chain:
    """Chain `number` of the problem's seed, from its own partition or from `labels`."""
    rng = np.random.default_rng([problem.settings.seed, number])
    key = rng.integers(2**64, dtype=np.uint64)
    if labels is None:
        labels = starting_labels(problem, data, number, rng)
    # Spare slots cost a copy per sweep, and running out of them costs a compilation.
    capacity = problem.model.weights.fixed_components or (64 if data.design.shape[1] < 200 else 32)
    while capacity <= labels.max():
        capacity *= 2
    return Chain(key, starting_state(problem, data, labels, capacity))


def span(problem: Problem, chain: Chain, limit: int) -> tuple[np.int32, np.int32]:
    """The sweeps at which the next call starts and stops. None runs past the end of a restart."""
    restart = restarts.current(problem, chain.sweeps)
    return np.int32(chain.sweeps), np.int32(min(limit, restart.stop) if restart else limit)


def buffer_room(data: Data) -> int:
    """How many draws one compiled call may return."""
    rows, columns = data.design.shape
    return int(np.clip(BUFFER_BYTES // (rows + CLUSTERS_PER_DRAW * 32 * columns), 1, 100))


class Placed:
    """A problem's data on a CPU, padded, for any of its chains to sweep."""

    def __init__(self, problem: Problem, data: Data, device: Any) -> None:
        self._problem, self._device = problem, device
        self._padding = Padding(problem.model, data)
        with own_settings():
            self._data = jax.device_put(self._padding.data, device)

    def prepared(self, chain: Chain, limit: int) -> Callable[[], Stretch]:
        """The chain's next call, compiled. Use both under `own_settings`."""
        problem, state = self._problem, self._padding.widened(chain.state)
        plan = schedule(problem, chain.key, chain.sweeps)
        arguments = self._data, plan, state, *span(problem, chain, limit)
        run = compiled_advance(problem.model, buffer_room(self._data), self._device, arguments)
        return lambda: self._padding.narrowed(run(*arguments))

    def advance(self, chain: Chain, stop: int, stride: int) -> Chain:
        """The chain after `stop` sweeps in all."""
        limit = stop
        with own_settings():
            while chain.sweeps < stop:
                stretch = self.prepared(chain, limit)()
                chain, limit = take_in(self._problem, chain, stretch, stride, limit, stop)
        return chain


def take_in(
    problem: Problem, chain: Chain, stretch: Stretch, stride: int, limit: int, stop: int
) -> tuple[Chain, int]:
    """The chain after a call that ran toward `limit`, and the next call's limit."""
    if stretch.overflowed:
        limit = int(stretch.sweeps) - 1
    else:
        restart = restarts.current(problem, chain.sweeps)
        chain = absorb(problem, chain, stretch, stride)
        if restart and chain.sweeps == restart.stop:
            chain = _after_restart(problem, chain, float(stretch.score))
    # Growing just before the sweep that needs it keeps the draws the same wherever the calls
    # happen to end.
    return (grown(chain), stop) if chain.sweeps == limit < stop else (chain, limit)


def _after_restart(problem: Problem, chain: Chain, log_likelihood: float) -> Chain:
    best = restarts.judged(problem, chain.best, chain.on_host().state, log_likelihood)
    state = restarts.following(problem, problem.data(), best.state, chain.key, chain.sweeps)
    return replace(
        chain, state=state, best=best if restarts.current(problem, chain.sweeps) else None
    )


def grown(chain: Chain) -> Chain:
    return replace(chain, state=sweep.grow(chain.on_host().state, 4 * chain.state.capacity))


def absorb(problem: Problem, chain: Chain, stretch: Stretch, stride: int) -> Chain:
    """The chain with a call's outcome, which holds NumPy arrays, added."""
    rows, state, pieces = len(problem.table.y), stretch.state, chain.pieces
    records = Ragged(
        {name: np.asarray(v[: stretch.draws]) for name, v in stretch.per_draw.items()},
        {name: np.asarray(v[: stretch.clusters]) for name, v in stretch.per_cluster.items()},
    )
    coef, count, labels = map(np.asarray, (state.regressions.coef, state.count, state.labels))
    checked: Any = coef[:count], *records.per_cluster.values()
    lost = (labels[:rows] < 0).any() or (records.per_draw["labels"][:, :rows] < 0).any()
    if lost or not all(np.isfinite(values).all() for values in checked):
        raise FloatingPointError(
            f"The sampler met a value that is not finite between sweeps {chain.sweeps} and "
            f"{stretch.sweeps}. The data's scale may be far from the prior's: try prior=\"auto\"."
        )
    if len(records):
        pieces = _added(pieces, stored(problem, records, sum(map(len, pieces)), stride))
    counts = chain.capped + int(stretch.capped), chain.undefined + int(stretch.undefined)
    return Chain(chain.key, state, int(stretch.sweeps), *counts, pieces, chain.best)


def stored(problem: Problem, records: Ragged, before: int, stride: int) -> Draws:
    """From what `samplers.chain.record` gives, for draws numbered from `before`."""
    labels = records.per_draw["labels"][:, : len(problem.table.y)]
    own = {"labels": labels, "tracked_labels": labels[:, tracked_rows(labels.shape[1])]}
    records = Ragged(records.per_draw | own, records.per_cluster)
    return Draws.split(records, problem.model.stored_fields, before, stride)


def _added(pieces: tuple[Draws, ...], new: Draws) -> tuple[Draws, ...]:
    """Pieces of like length are joined, since the allocator keeps small arrays' memory for good."""
    while pieces and len(pieces[-1]) <= 1.5 * len(new):
        pieces, new = pieces[:-1], Draws.join([pieces[-1], new])
    return (*pieces, new)
