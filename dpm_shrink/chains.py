"""One chain on the host: its start, and its progress through the compiled sweeps."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from .compiled import compiled_advance, own_settings
from .draws import Draws, Ragged
from .problem import Problem
from .samplers import sweep
from .samplers.chain import CLUSTERS_PER_DRAW, Schedule, Stretch
from .samplers.state import Data, State
from .starts import starting_labels, starting_noise

BUFFER_BYTES = 8_000_000


@dataclass(frozen=True)
class Chain:
    """All it takes to go on: a sweep's random numbers depend only on `key` and its number."""

    key: np.uint64
    state: State
    sweeps: int = 0
    capped: int = 0  # sweeps after warm-up in which `max_clusters` refused a move
    pieces: tuple[Draws, ...] = ()

    @property
    def draws(self) -> Draws:
        return Draws.join(self.pieces)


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
    noise = 1.0 if problem.model.response.noise_owner is None else starting_noise(data, labels)
    return Chain(key, sweep.start(problem.model, data, labels, capacity, noise))


def schedule(problem: Problem, chain: Chain) -> Schedule:
    """Regressions settle on the starting partition, and rows on them, before groups may merge."""
    warmup = problem.settings.warmup
    numbers = max(1, min(20, warmup // 20)), min(100, warmup // 8), warmup, problem.settings.thin
    values: Any = chain.key, *map(np.int32, numbers)
    return Schedule(*values)


def buffer_room(data: Data) -> int:
    """How many draws one compiled call may return."""
    rows, columns = data.design.shape
    return int(np.clip(BUFFER_BYTES // (rows + CLUSTERS_PER_DRAW * 32 * columns), 1, 100))


def advance_chain(
    problem: Problem, data: Data, chain: Chain, stop: int, stride: int, device: Any
) -> Chain:
    """The chain after `stop` sweeps in all. `data` should be on `device` already."""
    limit = stop
    with own_settings():
        while chain.sweeps < stop:
            steps = np.int32(chain.sweeps), np.int32(limit)
            arguments = data, schedule(problem, chain), chain.state, *steps
            run = compiled_advance(problem.model, buffer_room(data), device, arguments)
            stretch = jax.tree.map(np.asarray, run(*arguments))
            chain, limit = take_in(problem, chain, stretch, stride, limit, stop)
    return chain


def take_in(
    problem: Problem, chain: Chain, stretch: Stretch, stride: int, limit: int, stop: int
) -> tuple[Chain, int]:
    """The chain after a call that ran toward `limit`, and the next call's limit."""
    if stretch.overflowed:
        limit = int(stretch.sweeps) - 1
    else:
        chain = absorb(problem, chain, stretch, stride)
    # Growing just before the sweep that needs it keeps the draws the same wherever the calls
    # happen to end.
    return (grown(chain), stop) if chain.sweeps == limit < stop else (chain, limit)


def grown(chain: Chain) -> Chain:
    return replace(chain, state=sweep.grow(chain.state, 4 * chain.state.capacity))


def absorb(problem: Problem, chain: Chain, stretch: Stretch, stride: int) -> Chain:
    """The chain with a call's outcome, which holds NumPy arrays, added."""
    rows, state, pieces = len(problem.table.y), stretch.state, chain.pieces
    records = Ragged(
        {name: np.asarray(v[: stretch.draws]) for name, v in stretch.per_draw.items()},
        {name: np.asarray(v[: stretch.clusters]) for name, v in stretch.per_cluster.items()},
    )
    checked: Any = state.regressions.coef[: state.count], *records.per_cluster.values()
    lost = (state.labels[:rows] < 0).any() or (records.per_draw["labels"][:, :rows] < 0).any()
    if lost or not all(np.isfinite(values).all() for values in checked):
        raise FloatingPointError(
            f"The sampler met a value that is not finite between sweeps {chain.sweeps} and "
            f"{stretch.sweeps}. The data's scale may be far from the prior's: try prior=\"auto\"."
        )
    if len(records):
        pieces = _added(pieces, Draws.from_records(records, rows, sum(map(len, pieces)), stride))
    return Chain(chain.key, state, int(stretch.sweeps), chain.capped + int(stretch.capped), pieces)


def _added(pieces: tuple[Draws, ...], new: Draws) -> tuple[Draws, ...]:
    """Pieces of like length are joined, since the allocator keeps small arrays' memory for good."""
    while pieces and len(pieces[-1]) <= 1.5 * len(new):
        pieces, new = pieces[:-1], Draws.join([pieces[-1], new])
    return (*pieces, new)
