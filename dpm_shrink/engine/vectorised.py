"""Many chains of like shape in one vmapped call, for accelerators, where their state stays."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled

from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import advance
from dpm_shrink.samplers.core.state import State

from .chains import Chain, span, take_in
from .memory import memory_limit
from .runtime import compiled, free_memory, own_settings
from .sampling import Sampling

FEWEST_SLOTS = 16
MEMORY_SHARE = 0.7  # of what is free on the device, for one call
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|out of memory", re.IGNORECASE)
_TOO_LARGE = (
    "Even one chain does not fit in the memory of {}. Choose fewer covariates with features=, or "
    'pass device="cpu".'
)


class Member(NamedTuple):
    sampling: Sampling
    stride: int


@dataclass(frozen=True, eq=False)
class _Resident:
    """One chain's part of an array on the device, which is fetched only if it is read."""

    batch: Any
    place: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.batch.shape[1:]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.batch)[self.place], dtype)


class Lanes:
    """The chains that share a device. Calls are all as wide, so that they compile once.

    That width is the batch's, or what the device has memory for, and then chains take turns.
    """

    def __init__(self, members: Sequence[Member], device: Any) -> None:
        self._members, self._device = members, device
        self._widths: dict[int, int] = {}  # by capacity, where not all lanes fit
        self._fitting: set[tuple[int, int]] = set()  # capacities and widths that had room
        self._placed: tuple[list[int], Any] = [], None
        self._states: tuple[list[State], Any] = [], None  # as handed out, and on the device

    def advance(self, chains: Sequence[Chain | Exception], stop: int) -> list[Chain | Exception]:
        """Each chain after `stop` sweeps in all, or the error that ended it."""
        results, limits = self._fitted(chains), [stop] * len(chains)
        while going := {
            lane: chain
            for lane, chain in enumerate(results)
            if isinstance(chain, Chain) and chain.sweeps < stop
        }:
            # A chain that has outgrown the others takes its turn after them.
            capacity = min(chain.state.capacity for chain in going.values())
            lanes = [lane for lane, chain in going.items() if chain.state.capacity == capacity]
            width = self._widths.get(capacity, len(self._members))
            lanes = lanes[:width]
            try:
                stretches = self._call(lanes, width, going, limits)
            except _TooWide as error:
                self._placed, self._states = ([], None), ([], None)
                self._widths[capacity] = max(error.lanes, 1)
                if width == 1:
                    results[lanes[0]] = MemoryError(_TOO_LARGE.format(self._device))
                continue
            for place, lane in enumerate(lanes):
                sampling, stride = self._members[lane]
                stretch = _entry(stretches, place)._replace(state=self._states[0][place])
                try:
                    results[lane], limits[lane] = take_in(
                        sampling, going[lane], stretch, stride, limits[lane], stop
                    )
                except FloatingPointError as error:
                    results[lane] = error
        return results

    def _fitted(self, chains: Sequence[Chain | Exception]) -> list[Chain | Exception]:
        """With one capacity, and a small one, since empty slots cost as much as the others."""
        states = [chain.state for chain in chains if isinstance(chain, Chain)]
        if not states or self._members[0].sampling.problem.model.weights.fixed_components:
            return list(chains)
        states += [state.ladder.hot for state in states if state.ladder]
        most, capacity = max(np.max(np.asarray(state.count)) for state in states), FEWEST_SLOTS
        while capacity < 2 * most:
            capacity *= 4
        return [
            replace(chain, state=sweep.grow(chain.on_host().state, capacity))
            if isinstance(chain, Chain) and chain.state.capacity != capacity
            else chain
            for chain in chains
        ]

    def _call(
        self, lanes: list[int], width: int, chains: dict[int, Chain], limits: list[int]
    ) -> Any:
        members = self._members
        each = [(members[lane].sampling, chains[lane], limits[lane]) for lane in lanes]
        with own_settings():
            states = [own.tuned(chain.state, chain.sweeps, self._device) for own, chain, _ in each]
        held = [*map(id, states)] == [*map(id, self._states[0])]
        own = [(own.plan(chain.key), *span(own, chain, limit)) for own, chain, limit in each]
        spare = width - len(lanes)  # these repeat the first
        lanes, own = lanes + lanes[:1] * spare, own + own[:1] * spare
        with own_settings(), _halving(width):
            if self._placed[0] != lanes:
                data = _stack([members[lane].sampling.data for lane in lanes])
                self._placed = lanes, jax.device_put(data, self._device)
            plan, *steps = _stack(own)
            state = self._states[1] if held else _stack(states + states[:1] * spare)
            arguments = self._placed[1], plan, state, *steps
            static = members[0].sampling.problem.model, members[0].sampling.room
            run = compiled(advance, static, self._device, arguments, vectorised=True)
            if (size := (states[0].capacity, width)) not in self._fitting:
                _require_room(run, width, self._device)
                self._fitting.add(size)
            stretches = run(*arguments)
            found = jax.tree.map(np.asarray, stretches._replace(state=None))
            self._states = _by_lane(stretches.state, len(states)), stretches.state
            return found


class _TooWide(Exception):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes  # that may fit


def _require_room(run: Compiled, width: int, device: Any) -> None:
    """By XLA's own account of the program. A single lane is always tried."""
    needs, free = run.memory_analysis(), free_memory(device) or memory_limit()
    if needs is None or free is None or width == 1:
        return
    total = needs.temp_size_in_bytes + needs.argument_size_in_bytes + needs.output_size_in_bytes
    if total > MEMORY_SHARE * free:
        raise _TooWide(int(width * MEMORY_SHARE * free / total))


@contextmanager
def _halving(width: int) -> Iterator[None]:
    """Memory can run out all the same: it may be in pieces, or another process may take it."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
        if not (isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error))):
            raise
        raise _TooWide(width // 2) from error


def _by_lane(batch: State, lanes: int) -> list[State]:
    return [jax.tree.map(partial(_Resident, place=place), batch) for place in range(lanes)]


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _entry(tree: Any, place: int) -> Any:
    """A copy, so that no chain keeps the whole batch's buffers alive."""
    return jax.tree.map(lambda leaf: np.array(leaf[place]), tree)
